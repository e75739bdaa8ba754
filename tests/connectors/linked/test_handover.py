"""Updates go through the pipe when `serve` can store them at once, and else through the spool."""

from types import SimpleNamespace

import msgspec
import pytest

from gateway.connectors.linked.channel import Stored, Updates
from gateway.connectors.linked.device import handover as handover_module
from gateway.connectors.linked.device.handover import Handover
from gateway.connectors.linked.device.state import Notes
from gateway.connectors.linked.device.translator import Translator
from gateway.connectors.linked.library import events, wire
from gateway.connectors.linked.spool import Spool
from gateway.connectors.linked.translate.context import TranslationContext
from tests.connectors.linked.samples import info


def bodies(data):
    return [update["content"]["body"] for update in msgspec.json.decode(data)]


class Account:
    """The translator and its spool, with a `serve` that answers as `answer` says."""

    def __init__(self, folder):
        self.spool, self.piped = Spool(folder), []
        self.answer = lambda notice: Stored(notice.id, True)
        self.spool.open_for_writing()
        self._notes, self.handover = Notes(folder), Handover(self)

    def tell(self, notice):
        if isinstance(notice, Updates):
            assert self.spool.events(), "they must stay until the answer"
            self.piped += bodies(notice.updates)
            if answer := self.answer(notice):
                self.handover.answered(answer)

    def receive(self, text, begun_before=False):
        event = wire.Message(Info=info(), Message={"conversation": text})
        self.spool.append(events.EVENT_TO_INT[wire.Message], event.SerializePartialToString())
        if begun_before:
            self.spool.events()[0].attempted()
        context = TranslationContext(1, None, lambda person: None, self._notes.find)
        session = SimpleNamespace(translation_context=lambda now: context)
        Translator(self.spool, self._notes, session, self, self.handover).finish()
        assert self.spool.events() == []

    def spooled(self):
        return [body for path in self.spool.update_files() for body in bodies(path.read_bytes())]


@pytest.fixture
def account(tmp_path, monkeypatch):
    monkeypatch.setattr(handover_module, "_WAIT_SECONDS", 0.01)
    return Account(tmp_path)


def test_what_serve_has_stored_is_not_written_again(account):
    account.receive("One")
    assert (account.piped, account.spooled()) == (["One"], [])


@pytest.mark.parametrize(
    "answer",
    [lambda n: None, lambda n: Stored(n.id, False), lambda n: Stored(n.id - 1, True)],
    ids=["none", "a failure", "an earlier one"],
)
def test_otherwise_it_waits_in_the_spool_and_nothing_overtakes_it(account, answer):
    account.answer, success = answer, account.answer
    account.receive("One")
    account.answer = success
    account.receive("Two")
    assert (account.piped, account.spooled()) == (["One"], ["One", "Two"])

    for path in account.spool.update_files():
        path.unlink()
    account.receive("Three")
    assert (account.piped[-1], account.spooled()) == ("Three", [])


@pytest.mark.parametrize("case", ["large", "begun before", "closed"])
def test_some_never_go_through_the_pipe(account, case):
    text = "x" * (60_000 if case == "large" else 1)
    if case == "closed":
        account.handover.close()
    account.receive(text, begun_before=case == "begun before")
    assert (account.piped, account.spooled()) == ([], [text])
