"""The spool on its own: its two halves, with the real account process and no WhatsApp."""

import asyncio
from pathlib import Path
from types import SimpleNamespace

import msgspec
import pytest

import gateway
from gateway.base.errors import Unavailable
from gateway.connectors.linked.channel import Stored, Updates, line
from gateway.connectors.linked.library import events, wire
from gateway.connectors.linked.process import AccountProcess
from gateway.connectors.linked.spool import Spool
from gateway.connectors.linked.spool_reader import Intake
from gateway.model.updates import IdentityLearnt, Unhandled
from tests.connectors.linked.samples import info

MESSAGE = events.EVENT_TO_INT[wire.Message]


@pytest.fixture
def spool(tmp_path):
    spool = Spool(tmp_path)
    spool.open_for_writing()
    return spool


def update(name):
    return IdentityLearnt(alias=str(name), id="")


def drained(spool, refuse=lambda updates: None):
    stored = []

    async def report(updates):
        refuse(updates)
        stored.extend(updates)

    asyncio.run(Intake(spool, report).drain())
    return stored


def test_updates_arrive_in_order_and_once(spool):
    spool.keep(2, [update(number) for number in range(1, 450)])
    spool.keep(1, [update(0)])
    assert drained(spool) == [update(number) for number in range(450)]
    assert drained(spool) == []


@pytest.mark.parametrize("fault", [Unavailable("DOWN", "Away."), OSError()])
def test_nothing_is_trimmed_while_the_database_takes_nothing(spool, fault):
    def refuse(updates):
        raise fault

    spool.keep(1, [update(1), update(2)])
    with pytest.raises(type(fault)):
        drained(spool, refuse)
    assert drained(spool) == [update(1), update(2)]


@pytest.mark.parametrize("fault", [None, Unavailable("DOWN", "Away."), ValueError()])
def test_the_process_is_told_whether_its_updates_were_stored(spool, fault):
    async def report(updates):
        assert updates == [update(1)]
        if fault:
            raise fault

    async def hand_over():
        output, errors, answers = asyncio.StreamReader(), asyncio.StreamReader(), asyncio.Queue()
        pipe = SimpleNamespace(write=answers.put_nowait, is_closing=lambda: False)
        child = SimpleNamespace(stdin=pipe, stdout=output, stderr=errors, kill=None)
        AccountProcess(child, "acc_1", Intake(spool, report))
        output.feed_data(line(Updates(7, msgspec.Raw(msgspec.json.encode([update(1)])))))
        return await asyncio.wait_for(answers.get(), 20)

    assert asyncio.run(hand_over()) == line(Stored(7, succeeded=fault is None))


def test_a_poisonous_update_and_a_torn_file_block_nothing(spool):
    def refuse(updates):
        if update("poison") in updates:
            raise ValueError

    spool.keep(1, [update(1), update("poison"), update(2)])
    spool.keep(2, [update("torn")])
    spool.keep(3, [update(3)])
    spool.update_files()[1].write_bytes(b'[{"type": "Ident')
    stored = [getattr(each, "alias", type(each)) for each in drained(spool, refuse)]
    assert stored == ["1", Unhandled, "2", Unhandled, "3"]


def test_raw_events_are_translated_offline_and_bad_ones_set_aside(spool, tmp_path, monkeypatch):
    def message(text):
        return wire.Message(Info=info(), Message={"conversation": text}).SerializePartialToString()

    async def translate():
        intake = Intake(spool, report=None)
        await (await AccountProcess.spawn(tmp_path, intake, {})).stop()

    monkeypatch.setenv("PYTHONPATH", str(Path(gateway.__file__).parents[1]))
    spool.append(MESSAGE, message("Has ended three processes"))
    spool.events()[0].attempted().attempted().attempted()
    spool.append(MESSAGE, b"\xff not a protobuf")
    spool.append(MESSAGE, message("Fine"))
    spool.append_flushed([(MESSAGE, message(text)) for text in ("Begun", "before")], lambda: None)
    spool.events()[-1].attempted().attempted().attempted()
    asyncio.run(translate())
    fatal, garbled, fine, *batch = drained(spool)
    assert [each.content.body for each in batch] == ["Begun", "before"]
    assert (fatal.kind, garbled.kind) == ("unreadable_event", "unreadable_event")
    assert fine.content.body == "Fine"
    assert spool.events() == []
