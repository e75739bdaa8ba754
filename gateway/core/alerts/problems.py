"""What a feature gives to have its problems shown. Its source is listed in `ops/problems`."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from gateway.db.transaction import Query, Transaction

# "later": once the problem has lasted for GATEWAY_ALERT_AFTER.
Mail = Literal["at once", "later", "never"]
KINDS: dict[str, "Kind"] = {}


@dataclass(frozen=True, eq=False)
class Kind:
    name: str
    # Both are `doctor`'s, which fails for a "problem". The overview shows "ok" as a note.
    topic: str
    level: Literal["problem", "warning", "ok"]
    mail: Mail = "later"
    # Selects the id, the `about` and the cause of each item that such problems are about.
    items: Query | None = None

    def __post_init__(self) -> None:
        KINDS[self.name] = self


class Problem(NamedTuple):
    # The id of its account or webhook, or whatever else tells it from others of its kind.
    about: str
    name: str
    kind: Kind
    # What is wrong. It follows `name`, which may be empty.
    summary: str
    fix: str
    cause: str | None = None
    # A steady time.
    since: int | None = None
    # Dashboard paths. `path` defaults to the list of its items, or else the page of `about`.
    path: str | None = None
    dismiss: str | None = None
    recover: str | None = None
    # For `doctor` and emails, which have no buttons.
    commands: str = ""
    # While the problem lasts, each new value is mailed once.
    occasion: str = ""


def look_for_problems(tx: Transaction) -> None:
    """Call it when a problem that is mailed at once begins or ends. Looks are 30 s apart."""
    tx.wake("mail_problems")
