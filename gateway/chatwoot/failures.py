"""How a task fails. The text of each is shown to admins or agents."""


class ChatwootError(Exception):
    """`status` is Chatwoot's HTTP status, if any. `field` is the link's likeliest wrong one."""

    def __init__(
        self, message: str, status: int | None = None, wait: int = 0, field: str = "base_url"
    ) -> None:
        super().__init__(message)
        self.status, self.wait, self.field = status, wait, field


class Outage(ChatwootError):
    """No task can work now, so this one waits for as long as it takes. `wait` is the least."""


class Missing(Outage):
    """Chatwoot has no such thing. It is an outage unless the caller can do without it."""


class Refused(ChatwootError):
    """The fault may lie with this task, so it gets only a few tries."""
