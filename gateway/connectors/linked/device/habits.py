"""How long to hold an acknowledgement that may be stopping whatsmeow.

whatsmeow acknowledges some stanzas that give no event, such as `<status>`, from the goroutine that
handles all stanzas. Holding such an acknowledgement holds up every message behind it, and nothing
in the log tells it from one whose event is about to come. So the first stanza of a kind gets a
short wait, and the gate remembers what came of it.
"""

from gateway.connectors.linked.device.expectations import Held

# In the gate's steps of waiting.
SHORT_WAIT, _LONG_WAIT = 10, 50


class Habits:
    def __init__(self) -> None:
        # Kinds that were skipped, that were decrypted to no event, and that have given an event.
        self._skipped: set[object] = set()
        self._silent: set[object] = set()
        self._eventful: set[object] = set()

    def steps_for(self, held: Held, *, may_be_decrypted: bool, is_last: bool) -> int | None:
        """Steps with no event after which it is taken to give none. None leaves it to the ticks."""
        is_harmless = held.kind not in self._eventful
        if held.kind in self._skipped and is_harmless:
            # What is encrypted gives no event without a decryption.
            return SHORT_WAIT if may_be_decrypted else 0 if held.is_encrypted else 1
        if not may_be_decrypted:
            return None if is_last else SHORT_WAIT
        if held.kind in self._silent and is_harmless:
            return SHORT_WAIT
        return None if is_last or held.is_known else _LONG_WAIT

    def may_give_events(self, held: Held) -> None:
        self._eventful.add(held.kind)

    def was_skipped(self, held: Held) -> None:
        self._skipped.add(held.kind)

    def was_silent(self, held: Held) -> None:
        self._silent.add(held.kind)

    def doubt_all(self) -> None:
        """After an event came late, which may have been of any kind that was let go early."""
        self._eventful |= self._skipped | self._silent
