"""How a task fails. The text of each is shown to admins or agents."""


class ChatwootError(Exception):
    """`status` is the HTTP status, where Chatwoot gave one."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Outage(ChatwootError):
    """No task can work now, so this one waits for as long as it takes. `wait` is the least."""

    def __init__(self, message: str, status: int | None = None, wait: int = 0) -> None:
        super().__init__(message, status)
        self.wait = wait


class Missing(Outage):
    """Chatwoot has no such thing. It is an outage unless the caller can do without it."""


class Refused(ChatwootError):
    """The fault may lie with this task, so it gets only a few tries."""
