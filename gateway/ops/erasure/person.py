"""Someone who is being erased, by every id that the gateway knows them under."""

import base64
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from gateway.model import addresses


@dataclass
class Person:
    # For the events of accounts that were deleted, whose aliases are gone.
    elsewhere: set[str]
    # By account, since each learns by itself which ids are one person's.
    ids: dict[str, set[str]] = field(default_factory=dict)
    message_ids: set[str] = field(default_factory=set)
    # Other people's messages that quote theirs.
    reply_ids: set[str] = field(default_factory=set)

    def ids_at(self, account_id: str) -> set[str]:
        return self.ids.get(account_id, self.elsewhere)

    def every_id(self) -> set[str]:
        return self.elsewhere.union(*self.ids.values())

    def is_named_in(self, account_id: str, raw: object) -> bool:
        """Whether a provider's own data holds their number or id, in any spelling."""
        users = "|".join(re.escape(addresses.split(each)[0]) for each in self.ids_at(account_id))
        whole = re.compile(f"(?<![0-9])({users})(?![0-9])")
        return any(map(whole.search, _texts(raw)))


def _texts(value: object) -> Iterator[str]:
    waiting = [value]
    while waiting:
        value = waiting.pop()
        if isinstance(value, dict):
            waiting += [*value, *value.values()]
        elif isinstance(value, list):
            waiting += value
        else:
            yield str(value)
            # A linked account keeps what it could not read as base64.
            with suppress(ValueError):
                yield base64.b64decode(str(value), validate=True).decode("latin-1")
