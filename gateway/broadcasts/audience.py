"""Decides who on a list gets the message, and why each other row is skipped. Only reads."""

import sys
from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace
from sqlalchemy import bindparam, select

from gateway.base.errors import Invalid
from gateway.broadcasts.patterns import filled, variable_key, variables_of
from gateway.broadcasts.schemas import NewBroadcast, Recipient, SkipReason
from gateway.connectors.providers import PROVIDERS
from gateway.core.messages import opt_outs
from gateway.core.messages.aliases import current_ids
from gateway.core.messages.inbox import SERVICE_WINDOW
from gateway.core.sending.validation import check_text
from gateway.db.tables.messages import chats
from gateway.db.transaction import KEYS, Record, Transaction
from gateway.model import addresses
from gateway.model.content import Content

_CHATS = select(chats.c.id, chats.c.last_incoming_at).where(
    chats.c.account_id == bindparam("account_id"), chats.c.id.in_(KEYS)
)


class Verdict(NamedTuple):
    chat_id: str | None
    # None: this row gets the message.
    reason: SkipReason | None = None
    detail: str | None = None


class Audience:
    """Give `judge` the list in parts, in order. Each part takes a few queries."""

    def __init__(
        self, account: Record, new: NewBroadcast, content: Content, starts_at: int
    ) -> None:
        self._account, self._provider = account, PROVIDERS[account.provider]
        self._content, self._variables = content, variables_of(content)
        self._skips_strangers = self._provider.bans_bulk and not new.include_strangers
        self._window_opens = starts_at - SERVICE_WINDOW
        self._taken: set[str] = set()
        self.verdicts: list[Verdict] = []
        # Of those who get it: how many will not have written in the 24 hours before it starts.
        self.outside_window = 0

    def judge(self, tx: Transaction, recipients: Sequence[Recipient]) -> None:
        """Raises Invalid for values that make the message too long."""
        verdicts = self._read_numbers(tx, recipients)
        people = self._look_up(tx, [each.chat_id for each in verdicts if each.chat_id])
        unwilling = opt_outs.among(tx, self._account.id, {each for each, _ in people.values()})
        for recipient, verdict in zip(recipients, verdicts, strict=True):
            if verdict.chat_id:
                chat_id, wrote_at = people[verdict.chat_id]
                verdict = self._verdict(recipient, chat_id, wrote_at, chat_id in unwilling)
            self.verdicts.append(verdict)

    def values_of(self, recipient: Recipient) -> dict[str, str]:
        """By key, those that the message uses. A blank one counts as missing."""
        given = recipient.variables if self._variables and recipient.variables else {}
        by_key = {variable_key(name[:200]): value for name, value in given.items()}
        # Of two names that differ only in case, the one that is written the same way counts.
        values = {
            key: given.get(name, by_key.get(key, "")) for key, name in self._variables.items()
        }
        return {key: value for key, value in values.items() if value.strip()}

    def _verdict(
        self, recipient: Recipient, chat_id: str, wrote_at: int | None, opted_out: bool
    ) -> Verdict:
        person = min(addresses.spellings(chat_id))
        if person in self._taken:
            return Verdict(chat_id, "duplicate")
        if opted_out:
            return Verdict(chat_id, "opted_out")
        if wrote_at is None and self._skips_strangers:
            return Verdict(chat_id, "stranger")
        values = self.values_of(recipient)
        if missing := [name for key, name in self._variables.items() if key not in values]:
            detail = sys.intern(f"It has no value for: {', '.join(missing[:5])}.")
            return Verdict(chat_id, "missing_variable", detail)
        if values:
            self._check_length(values, recipient.row or len(self.verdicts) + 1)
        self._taken.add(person)
        self.outside_window += (wrote_at or 0) <= self._window_opens
        return Verdict(chat_id)

    def _check_length(self, values: dict[str, str], row: int) -> None:
        field, most = f"recipients[{len(self.verdicts)}].variables", self._provider.max_text
        if sum(map(len, values.values())) > most:
            raise Invalid.field(field, f"Row {row}'s values may have {most} characters at most.")
        try:
            content = filled(replace(self._content, template=None), values)
            check_text(self._provider, content)
            self._provider.check(content)
        except Invalid as error:
            advice = f"With row {row}'s values, the text is too long. {error.details[0].message}"
            raise Invalid.field(field, advice) from None

    def _read_numbers(self, tx: Transaction, recipients: Sequence[Recipient]) -> list[Verdict]:
        """As for a send, the bare digits of someone who has written are taken as they stand."""
        doubtful: dict[int, str] = {}
        verdicts = []
        for place, recipient in enumerate(recipients):
            verdict, digits = self._read_number(recipient.to or "")
            verdicts.append(verdict)
            as_written = digits and addresses.address(digits, addresses.PHONE)
            if as_written and as_written != verdict.chat_id:
                doubtful[place] = as_written
        people = self._look_up(tx, list(doubtful.values()))
        for place, chat_id in doubtful.items():
            if people[chat_id][1] is not None:
                verdicts[place] = Verdict(chat_id)
        return verdicts

    def _read_number(self, typed: str) -> tuple[Verdict, str | None]:
        """Also gives the digits, if they would be read as they stand for someone known."""
        asked: list[str] = []

        def is_known(digits: str) -> bool:
            asked.append(digits)
            return False

        try:
            chat_id = addresses.parse_recipient(typed, self._account.default_country, is_known)
            if addresses.chat_type_of(chat_id) == "group":
                raise ValueError("This is a group. A broadcast goes to people.")
            if addresses.split(chat_id)[1] not in self._provider.reaches:
                raise ValueError(
                    f"A {self._provider.name} account cannot write to this kind of id."
                )
            verdict = Verdict(chat_id)
        except ValueError as error:
            verdict = Verdict(None, "invalid_number", sys.intern(str(error)))
        return verdict, asked[0] if asked else None

    def _look_up(self, tx: Transaction, ids: list[str]) -> dict[str, tuple[str, int | None]]:
        """For each id: today's, of the spelling that has a chat, and when the person last wrote."""
        spelled = {each: addresses.spellings(each) for each in ids}
        today = current_ids(tx, self._account.id, [s for both in spelled.values() for s in both])
        rows = tx.among(_CHATS, set(today.values()), account_id=self._account.id)
        wrote_at = {row.id: row.last_incoming_at for row in rows}
        found = {}
        for each, spellings in spelled.items():
            known = [today[one] for one in spellings if today[one] in wrote_at]
            chat_id = max(known, key=lambda one: wrote_at[one] or 0, default=today[each])
            found[each] = (chat_id, wrote_at.get(chat_id))
        return found
