"""The names of signals on the bus."""

# A token was revoked, or an admin's logins ended.
ACCESS = "access"
# An account was created, changed or deleted, or should connect or disconnect.
ACCOUNTS = "accounts"
# The event log has grown.
EVENTS = "events"
# Some process has set its `Runtime.stopping`.
STOPPING = "stopping"


def events(account_id: str | None, event_type: str | None) -> str:
    """The log has a new event of that account and type. None stands for any."""
    return f"{EVENTS}:{account_id or ''}:{event_type or ''}" if account_id or event_type else EVENTS


def outbox(account_id: str) -> str:
    """The account's sender has something new to look at."""
    return f"outbox:{account_id}"


def media(media_id: str) -> str:
    """The file's download has begun or ended, or the file was removed."""
    return f"media:{media_id}"
