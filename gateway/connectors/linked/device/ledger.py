"""Follows whatsmeow through the stanzas it has read, and says which of them are settled.

whatsmeow handles one stanza at a time, in the order of arrival, and neonize hands over events in
that order, some time later. So an event shows that every earlier stanza has given all it will.
That settles a stanza of any kind, and corrects the count of decryptions under way.

Where the log allows two readings, the one that keeps a stanza waiting is taken. Nothing here waits
or locks; the gate does.
"""

from collections import Counter, OrderedDict, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import takewhile

from gateway.connectors.linked.device.expectations import Held
from gateway.connectors.linked.device.habits import Habits
from gateway.connectors.linked.device.stanzas import Stanza

# whatsmeow's codes for a stanza that it cannot parse, and for one with nothing to decrypt.
_NOT_PARSED, _NOT_RECOGNISED = "487", "488"


@dataclass(slots=True, eq=False)
class _Decryption:
    origin: str
    began_at: int
    # No stanza that the gate holds can be the one decrypted.
    is_stray: bool


class Ledger:
    def __init__(self, report: Callable[[str], None]) -> None:
        self._report = report
        self.habits = Habits()
        # Stanzas that may still give events, oldest first; and those that only await a commit.
        self._waiting: OrderedDict[Held, None] = OrderedDict()
        self._settled: list[Held] = []
        # Both of those, by id.
        self._by_id: dict[str, list[Held]] = {}
        self._origins: Counter[str | None] = Counter()
        # Decryptions that have used keys, and whose events may not all be here. Oldest first.
        self._decryptions: deque[_Decryption] = deque()
        self._encrypted = self._arrivals = self._ticks = self._moved_at = 0
        self._is_in_order = True
        # Counts the signs that events are flowing.
        self.moves = 0

    def __len__(self) -> int:
        return len(self._waiting) + len(self._settled)

    @property
    def is_decrypting(self) -> bool:
        return bool(self._decryptions)

    @property
    def expects_decryptions(self) -> bool:
        return self._encrypted > 0

    @property
    def has_settled(self) -> bool:
        return bool(self._settled)

    @property
    def uncommitted(self) -> int:
        """Stanzas that whatsmeow has begun since the last commit."""
        return len(self._settled) + len(self._decryptions)

    @property
    def idle_ticks(self) -> int:
        return self._ticks - self._moved_at

    def is_last(self, held: Held) -> bool:
        return next(reversed(self._waiting), held) is held

    def may_be_decrypted(self, held: Held) -> bool:
        owners = (each.is_stray or each.origin == held.origin for each in self._decryptions)
        return held.is_overdue or any(owners)

    def received(self, held: Held) -> None:
        self._arrivals = held.number = self._arrivals + 1
        self._waiting[held] = None
        self._by_id.setdefault(held.id, []).append(held)
        self._origins[held.origin] += 1
        self._encrypted += held.is_encrypted

    def not_handled(self, tag: str) -> None:
        """whatsmeow has no handler for the stanza that it has just read."""
        if (held := next(reversed(self._waiting), None)) and held.tag == tag:
            self.let_go(held)

    def order_is_lost(self) -> None:
        """Until the next login, an event says nothing about other stanzas."""
        self._is_in_order = False
        self._advance()

    def decrypting(self, origin: str) -> None:
        if is_stray := origin not in self._origins:
            self._report("it decrypted a stanza that the gateway did not expect")
        self._decryptions.append(_Decryption(origin, self._ticks, is_stray))

    def event(self, message_id: str, *, is_last: bool) -> None:
        self._moved()
        if not (held := self._awaited(message_id)):
            self._unexpected_event()
            return
        held.gave_event = True
        self.habits.may_give_events(held)
        # Senders choose ids, and the event may belong to another stanza with this one.
        if self._is_in_order and len(self._by_id[message_id]) == 1:
            self._pass_over(list(takewhile(lambda each: each is not held, self._waiting)))
        self._count(held, is_last=is_last)

    def unnamed_event(self, key: str) -> None:
        self._moved()
        is_in_doubt = False
        for held in (each for each in self._waiting if not each.is_done):
            if held.unnamed == key:
                if is_in_doubt:
                    # The event may be that of an unknown stanza, so this one may give one or none.
                    held.is_known, held.unnamed = False, ""
                else:
                    self._count(held)
                return
            if not held.is_known:
                is_in_doubt = True
                self.habits.may_give_events(held)
        if not is_in_doubt:
            self._unexpected_event()

    def part_is_repeat(self, message_id: str) -> None:
        if held := self._awaited(message_id):
            self._moved()
            self._count(held)

    def part_failed(self, message_id: str) -> None:
        """An event follows, even for a part that would have given none."""
        if (held := self._awaited(message_id)) and held.events_left == 0:
            held.events_left = 1

    @property
    def can_name_decryption(self) -> bool:
        return len(self._decryptions) <= 1

    def part_is_unreadable(self) -> None:
        """Of the decryption under way. The log gives no id, so it counts only if that is clear."""
        if len(self._decryptions) != 1:
            return
        origin = self._decryptions[0].origin
        owners = (
            each
            for each in self._waiting
            if each.origin == origin and each.answered_at is None and not each.is_done
        )
        if (held := next(owners, None)) and (held.is_known or not next(owners, None)):
            self._moved()
            self._count(held)

    def answered(self, answer: Stanza) -> Held | None:
        """The stanza that an outgoing one acknowledges, if the acknowledgement must wait."""
        # Go prints an absent id as <nil>.
        answer_id = answer.attributes.get("id")
        if answer_id is None or not (same_id := self._by_id.get(answer_id.replace("<nil>", ""))):
            return None
        if answer.get("error") == _NOT_PARSED:
            if len(same_id) == 1 and same_id[0] in self._waiting:
                self.let_go(same_id[0])
            return None
        held = next((each for each in same_id if each.answered_at is None), same_id[-1])
        if held.answered_at is None:
            held.answered_at = self._ticks
        if held.events_left == 0 or answer.get("error") == _NOT_RECOGNISED:
            self.finish(held)
        return held

    def finish(self, held: Held) -> None:
        held.is_done = True
        if held in self._waiting and not self._is_in_order:
            self._settle_done(held)
        self._advance()

    def let_go(self, held: Held) -> None:
        """For a stanza that has used no key and left nothing to write: it needs no commit."""
        held.is_done = True
        self._leave(held)
        self._release([held])
        self._advance()

    def finish_oldest(self) -> None:
        if held := next(iter(self._waiting), None):
            self.finish(held)

    def tick(self) -> None:
        self._ticks += 1

    def give_up(self, patience: int, *, is_between_stanzas: bool, keep: Held | None) -> None:
        """Stops waiting for what has given no event for more than `patience` ticks."""
        # Out of order, the events of other stanzas do not show that these will get their turn.
        if self._is_in_order and self.idle_ticks <= patience:
            return
        due = self._ticks - patience
        waiting = list(self._waiting)
        late = [
            each
            for each in waiting
            if each.answered_at is not None and each.answered_at < due and each is not keep
        ]
        if late and self._is_in_order:
            # whatsmeow is past those before them too.
            late = waiting[: waiting.index(late[-1]) + 1]
        self._pass_over(late)
        while self._decryptions and self._decryptions[0].began_at < due:
            origin = self._decryptions.popleft().origin
            self._report("a decryption gave no event in time")
            if not (self._decryptions or is_between_stanzas):
                # It may only be slow. Its event must then not end the count of a later one.
                for held in self._waiting:
                    if held.origin == origin and not held.is_done:
                        held.is_overdue = True
                        break
        self._advance()

    def release_settled(self) -> None:
        self._release(self._settled)
        self._settled = []

    def start_over(self) -> None:
        """At a login. The stanzas that the last connection left waiting come again."""
        for held in list(self._waiting):
            held.is_done = True
            self._settle(held)
        self.release_settled()
        for decryption in self._decryptions:
            decryption.is_stray = True
        self._is_in_order = True

    def _awaited(self, message_id: str) -> Held | None:
        same_id = self._by_id.get(message_id, ())
        return next((each for each in same_id if not (each.is_done or each.unnamed)), None)

    def _moved(self) -> None:
        self.moves, self._moved_at = self.moves + 1, self._ticks

    def _unexpected_event(self) -> None:
        self._report("it gave an event that the gateway was not waiting for")
        self.habits.doubt_all()
        self.order_is_lost()

    def _count(self, held: Held, *, is_last: bool = False) -> None:
        if held.events_left is not None:
            held.events_left -= 1
        if is_last or (held.events_left is not None and held.events_left <= 0):
            self.finish(held)
        else:
            self._advance()

    def _pass_over(self, stanzas: Iterable[Held]) -> None:
        """Settles stanzas that will give no more events, whatever they were expected to give."""
        for held in stanzas:
            if held.is_done or held.events_left == 0:
                held.is_done = True
                self._settle_done(held)
                continue
            oldest = self._decryptions[0] if self._decryptions else None
            was_decrypted = oldest is not None and oldest.origin == held.origin
            if held.is_known:
                self._report(f"a <{held.tag}> stanza gave fewer events than expected")
            if was_decrypted and not held.gave_event:
                self.habits.was_silent(held)
            held.is_done = True
            # The decryption may be that of a later stanza, so it stays counted.
            self._settle(held)

    def _advance(self) -> None:
        while (held := next(iter(self._waiting), None)) and held.is_done:
            self._settle_done(held)
        while self._decryptions and self._has_no_stanza(self._decryptions[0]):
            self._drop_silent()

    def _has_no_stanza(self, decryption: _Decryption) -> bool:
        return not (decryption.is_stray or decryption.origin in self._origins)

    def _settle_done(self, held: Held) -> None:
        self._settle(held)
        if not held.is_encrypted or held.is_overdue:
            return
        # Its own decryption is this one or a later one.
        own = next((each for each in self._decryptions if each.origin == held.origin), None)
        if own:
            while self._is_in_order and self._decryptions[0] is not own:
                self._drop_silent()
            self._decryptions.remove(own)
        elif stray := next((each for each in self._decryptions if each.is_stray), None):
            self._decryptions.remove(stray)
        elif held.gave_event:
            self._report(f"it read a <{held.tag}> stanza without logging a decryption")

    def _drop_silent(self) -> None:
        if not self._decryptions.popleft().is_stray:
            self._report("it decrypted a stanza that gave no event")

    def _settle(self, held: Held) -> None:
        self._leave(held)
        self._settled.append(held)

    def _leave(self, held: Held) -> None:
        del self._waiting[held]
        self._encrypted -= held.is_encrypted
        self._origins[held.origin] -= 1
        if not self._origins[held.origin]:
            del self._origins[held.origin]

    def _release(self, stanzas: list[Held]) -> None:
        for held in stanzas:
            self._by_id[held.id].remove(held)
            if not self._by_id[held.id]:
                del self._by_id[held.id]
            if held.released:
                held.released.set()
