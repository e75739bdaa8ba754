"""No event, however odd, breaks translation or gives an update that `serve` cannot read."""

import random

import msgspec
import pytest

from gateway.base import clock
from gateway.connectors.linked.library import e2e, wire
from gateway.connectors.linked.translate.context import Note, TranslationContext
from gateway.connectors.linked.translate.events import TRANSLATORS
from gateway.connectors.linked.translate.protobufs import parse
from gateway.model.updates import AnyUpdate
from tests.connectors.linked.samples import ALIAS, GROUP, ME, NUMBER, info

TEXTS = ["", "WA1", "é😀\0", "@1", NUMBER, ALIAS, GROUP, "status@broadcast", '{"id": 1e999}', "@"]
SERVERS = ["s.whatsapp.net", "lid", "g.us", "broadcast", ""]
CONTEXT = TranslationContext(
    me=ME, other_id={ALIAS: NUMBER}.get, note=lambda each: Note(each, b"secret", [NUMBER])
)


def scalar(field, chance):
    match field.type:
        case field.TYPE_STRING:
            return chance.choice(SERVERS if field.name == "Server" else TEXTS)
        case field.TYPE_BYTES:
            return chance.randbytes(chance.choice([0, 1, 12, 40]))
        case field.TYPE_BOOL:
            return chance.random() < 0.3
        case field.TYPE_ENUM:
            return chance.choice(field.enum_type.values).number
        case field.TYPE_DOUBLE | field.TYPE_FLOAT:
            return chance.choice([0, 1.5, -1e30, float("nan"), float("inf")])
        case field.TYPE_INT64:
            return chance.choice([0, 1, -(2**63), 2**63 - 1])
        case field.TYPE_UINT64:
            return chance.choice([0, 1, 2**64 - 1])
    return chance.choice([0, 1, 2**31 - 1])


def fill(message, chance, depth, fields=None):
    if fields is None:
        every = list(message.DESCRIPTOR.fields)
        fields = chance.sample(every, min(len(every), 1 if len(every) > 90 else 9))
    for field in fields:
        for _ in range(chance.randrange(3) if field.is_repeated else 1):
            value = getattr(message, field.name)
            if field.message_type and depth and not field.message_type.GetOptions().map_entry:
                fill(value.add() if field.is_repeated else value, chance, depth - 1)
            elif not field.message_type and field.is_repeated:
                value.append(scalar(field, chance))
            elif not field.message_type:
                setattr(message, field.name, scalar(field, chance))


def updates_of(event):
    kind = type(event)
    translation = TRANSLATORS[kind](parse(kind, event.SerializePartialToString()), CONTEXT)
    updates = translation.updates + list(translation.placeholder or ())[:1]
    assert msgspec.json.decode(msgspec.json.encode(updates), type=list[AnyUpdate]) == updates
    for update in updates:
        assert 0 <= (getattr(update, "sent_at", 0) or getattr(update, "at", 0) or 0) <= clock.LATEST
    return updates


@pytest.mark.parametrize("kind", TRANSLATORS, ids=lambda kind: kind.__name__)
def test_any_event(kind):
    chance, translated = random.Random(1), 0
    for _ in range(150):
        event = kind()
        fill(event, chance, depth=5 if kind is wire.HistorySync else 3)
        translated += len(updates_of(event))
    assert translated


def test_any_content_of_every_kind():
    chance, types = random.Random(2), set()
    for field in list(e2e.Message.DESCRIPTOR.fields) * 12:
        event = wire.Message(Info=info())
        fill(event.Message, chance, depth=3, fields=[field])
        types |= {update.content.type for update in updates_of(event) if hasattr(update, "content")}
    assert len(types) == 13  # all but `template` and `system`
