"""Why a file is not converted."""


class Refused(Exception):
    """The message is for the caller, and gives the cause."""


class TooLong(Refused):
    pass


class Unreadable(Exception):
    """The file is damaged, or of another kind than was asked for."""
