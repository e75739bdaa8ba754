"""No JSON, however damaged, fails a translator or gives something that cannot be stored."""

import copy
import json

import msgspec
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.base.outbound.client import Answer
from gateway.connectors.meta.graph_errors import read_error
from gateway.connectors.meta.notifications import read_notification
from gateway.model.updates import AnyUpdate, MessageSeen
from tests.connectors.meta.samples import INCOMING
from tests.support import meta_payloads as meta
from tests.support.graph_objects import Business, Instagram, Number

NUMBER, INSTAGRAM = Number(id="1", business=Business(id="2")), Instagram(id="3")
ERROR = {"code": 131026, "title": "No", "error_subcode": 33, "error_data": {"details": "Why"}}
MEMBERS = {"type": "group_participants_add", "added_participants": [{"wa_id": meta.CUSTOMER}]}
CONTACTS = [{"wa_id": meta.CUSTOMER, "user_id": meta.SCOPED_ID, "profile": {"name": "Kit"}}]
EDIT = {"original_message_id": "wamid.1", "message": meta.message()}
THREAD = {"id": meta.CUSTOMER, "context": CONTACTS[0], "messages": [meta.message()]}
TEMPLATE = {f"message_template_{name}": "x" for name in ("id", "name", "language")}
ATTACHMENT = {"type": "image", "payload": {"url": "https://cdn.example/1"}}
PAYLOADS = [
    *(meta.about_number(NUMBER, messages=[item]) for item, _ in INCOMING.values()),
    meta.about_number(NUMBER, messages=[meta.message("edit", EDIT, group_id="G")], errors=[ERROR]),
    meta.about_number(NUMBER, statuses=[meta.status("1", "failed", errors=[ERROR])]),
    meta.about_number(NUMBER, messages=[meta.message()], contacts=CONTACTS),
    meta.about_number(NUMBER, "smb_message_echoes", message_echoes=[meta.message(to="1555010")]),
    meta.about_number(NUMBER, "calls", calls=[{"event": "connect", "direction": "USER_INITIATED"}]),
    meta.about_number(NUMBER, "group_participants_update", groups=[MEMBERS | {"group_id": "G"}]),
    meta.about_number(NUMBER, "group_lifecycle_update", groups=[{"group_id": "G", "subject": "S"}]),
    meta.about_number(NUMBER, "user_id_update", user_id_update=[{"user_id": {"current": "US.1"}}]),
    meta.about_number(NUMBER, "history", history=[{"threads": [THREAD]}]),
    meta.about_business(NUMBER, "message_template_status_update", event="PAUSED", **TEMPLATE),
    meta.about_business(NUMBER, "account_update", event="X", ban_info={"waba_ban_state": "Y"}),
    *(
        meta.about_instagram(INSTAGRAM, meta.direct(INSTAGRAM, **content))
        for content in (
            {"message": {"mid": "m", "attachments": [ATTACHMENT], "reply_to": {"story": {"a": 1}}}},
            {"message": {"mid": "m", "text": "Hi", "quick_reply": {"payload": "p"}}},
            {"reaction": {"mid": "m", "action": "react", "emoji": "👍"}},
            {"postback": {"mid": "m", "title": "T", "payload": "p"}},
            {"message_edit": {"mid": "m", "text": "T"}},
            {"read": {"mid": "m"}},
        )
    ),
]
DEEP = json.loads("[" * 200 + "]" * 200)
AWKWARD = [None, True, -1, 10**40, float("inf"), "", "\ud800\0", "9" * 5000, [], [[]], {}, DEEP]

any_text = st.text(st.characters(), max_size=8)
any_json = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | any_text,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(any_text, inner, max_size=3),
    max_leaves=6,
)
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)


def places(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from places(value[key], (*path, key))


def replaced(value, path, new):
    if not path:
        return new
    changed = copy.copy(value)
    changed[path[0]] = replaced(value[path[0]], path[1:], new)
    return changed


def translate(body):
    parts = list(read_notification(body, 1))
    updates = [update for part in parts for update in part.updates]
    encoded = msgspec.json.encode(updates)
    assert parts
    assert b"\\u0000" not in encoded
    assert len(msgspec.json.decode(encoded, type=list[AnyUpdate])) == len(updates)
    return updates


def test_each_field_of_each_payload_may_hold_anything_awkward():
    for payload in PAYLOADS:
        for path in places(payload):
            for value in AWKWARD:
                translate(json.dumps(replaced(payload, path, value)).encode())


@seeded
@given(st.sampled_from(PAYLOADS), st.data())
def test_damage_to_one_entry_leaves_the_next_whole(payload, data):
    [entry] = payload["entry"]
    for _ in range(3):
        entry = replaced(entry, data.draw(st.sampled_from([*places(entry)])), data.draw(any_json))
    whole = meta.about_number(NUMBER, messages=[meta.message(id="whole")])
    if payload["object"] == "instagram":
        item = meta.direct(INSTAGRAM, message={"mid": "whole", "text": "Hi"})
        whole = meta.about_instagram(INSTAGRAM, item)
    last = translate(json.dumps(whole | {"entry": [entry, *whole["entry"]]}).encode())[-1]
    assert isinstance(last, MessageSeen)
    assert last.wa_message_id == "whole"


@seeded
@given(st.binary(max_size=40) | any_json.map(lambda value: json.dumps(value).encode()))
def test_any_body_is_kept(body):
    assert [update.kind for update in translate(body)] == ["unreadable"]


def test_any_error_from_graph_is_a_failure_that_can_be_stored():
    answer = {"error": ERROR | {"message": "No", "is_transient": False}}
    for path in places(answer):
        for value in AWKWARD:
            body = json.dumps(replaced(answer, path, value)).encode()
            failure = read_error(Answer(400, {}, body, whole=True)).failure
            assert msgspec.json.decode(msgspec.json.encode(failure))["title"]
