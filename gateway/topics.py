"""The names of signals on the bus."""

# An account was created, changed or deleted, or should connect or disconnect.
ACCOUNTS = "accounts"
# The event log has grown.
EVENTS = "events"


def outbox(account_id: str) -> str:
    """The account's sender has something new to look at."""
    return f"outbox:{account_id}"
