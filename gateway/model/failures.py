"""How a command to a connector fails."""

from typing import Literal

from gateway.model.content import Failure

# refused: it will never work. later: nothing was done, so a repeat is safe.
# unknown: it may have been done, so it must not be repeated.
Outcome = Literal["refused", "later", "unknown"]


class ConnectorError(Exception):
    """The code `not_found` means that the group, template or message asked for does not exist."""

    def __init__(self, outcome: Outcome, failure: Failure, wait_seconds: float | None = None):
        super().__init__(" ".join(filter(None, (failure.title, failure.details))))
        self.outcome, self.failure, self.wait_seconds = outcome, failure, wait_seconds


def refused(code: str | int, title: str, details: str | None = None) -> ConnectorError:
    return ConnectorError("refused", Failure(code=code, title=title, details=details))


def later(code: str | int, title: str, wait_seconds: float | None = None) -> ConnectorError:
    return ConnectorError("later", Failure(code=code, title=title), wait_seconds)


def unknown(code: str | int, title: str) -> ConnectorError:
    return ConnectorError("unknown", Failure(code=code, title=title))


def opted_out(details: str | None = None) -> ConnectorError:
    return refused("opted_out", "This person has opted out of promotions.", details)


def offline() -> ConnectorError:
    return later("not_connected", "The account is not connected. Connect it, then try again.")
