"""Sends through the queue, to a Graph server that refuses what Meta does not document."""

import pytest

from tests.connectors.meta.events import cut_to
from tests.support.graph_objects import GraphError, HangUp
from tests.support.meta_payloads import CUSTOMER, status

YES, NO = {"id": "yes", "title": "Yes"}, {"id": "no", "title": "No"}
PARAMETERS = [{"type": "body", "parameters": [{"type": "text", "text": "7"}]}]


def buttons(*choices, **more):
    return {"type": "interactive", "interactive": {"type": "buttons", "buttons": choices} | more}


def menu(*sections, button="Open"):
    offer = {"type": "list", "button": button, "sections": sections}
    return {"type": "interactive", "interactive": offer}


SENDS = [
    ({"body": "See https://example.com"}, {"body": "See https://example.com", "preview_url": True}),
    (
        {"type": "location", "body": None, "location": {"latitude": 0.00001, "longitude": -120}},
        {"latitude": "0.00001", "longitude": "-120"},
    ),
    (
        {
            "type": "contacts",
            "body": None,
            "contacts": [{"name": "Front desk", "phones": ["+1 555 010 0002"]}],
        },
        [
            {
                "name": {
                    "formatted_name": "Front desk",
                    "first_name": "Front",
                    "last_name": "desk",
                },
                "phones": [{"phone": "+1 555 010 0002", "wa_id": "15550100002"}],
            }
        ],
    ),
    (
        buttons(YES, NO, header="Order", footer="Shop"),
        {
            "type": "button",
            "header": {"text": "Order"},
            "body": {"text": "Hi"},
            "footer": {"text": "Shop"},
            "action": {"buttons": [{"type": "reply", "reply": choice} for choice in (YES, NO)]},
        },
    ),
    (
        menu({"rows": [YES, NO | {"description": "Not now"}]}),
        {
            "type": "list",
            "action": {
                "button": "Open",
                "sections": [{"rows": [YES, NO | {"description": "Not now"}]}],
            },
        },
    ),
    (
        {
            "type": "template",
            "body": None,
            "template": {"name": "shipped", "language": "en_US", "components": PARAMETERS},
        },
        {"name": "shipped", "language": {"code": "en_US"}, "components": PARAMETERS},
    ),
]


def test_each_kind_reaches_graph_in_metas_shape(cloud):
    for fields, expected in SENDS:
        message = cloud.wait_message(cloud.send(to="+1 (555) 010-0001", **fields), "sent")
        sent = cloud.remote.sent[-1]
        assert cut_to(expected, sent[message["type"]]) == expected
        assert (sent["to"], sent["id"]) == (f"+{CUSTOMER}", message["wa_message_id"])
        assert sent["biz_opaque_callback_data"] == message["message_id"]


def test_a_card_given_as_a_vcard_keeps_its_number(cloud):
    card = {"name": "Desk", "vcard": "BEGIN:VCARD\r\nTEL;type=CELL:+15550100002\r\nEND:VCARD"}
    cloud.send(None, type="contacts", contacts=[card])
    assert cloud.wait_sent()[0]["contacts"][0]["phones"][0]["wa_id"] == "15550100002"


def test_reading_and_typing_reach_graph(gateway, cloud):
    *_, latest = [cloud.receive(body) for body in ("One", "Two")]
    for action in ("read", "typing"):
        gateway.post(f"{cloud.path}/chats/{latest['chat_id']}/{action}")
    signals = [(each["message_id"], "typing_indicator" in each) for each in cloud.remote.signals]
    assert signals == [(latest["wa_message_id"], False), (latest["wa_message_id"], True)]


def test_a_reply_quotes_and_a_reaction_points(cloud):
    first = cloud.receive()
    cloud.send(reply_to=first["message_id"])
    for emoji in ("👍", ""):
        reaction = {"emoji": emoji, "message_id": first["message_id"]}
        cloud.send(None, type="reaction", reaction=reaction)
    reply, given, taken_back = cloud.wait_sent(3)
    target = {"message_id": first["wa_message_id"]}
    assert reply["context"] == target
    assert (given["reaction"], "context" in given) == (target | {"emoji": "👍"}, False)
    assert taken_back["reaction"] == target | {"emoji": ""}


@pytest.mark.parametrize(
    ("fields", "at"),
    [
        ({"body": "x" * 4097}, "body"),
        ({"to": "100000000000001@lid"}, "to"),
        ({"type": "poll", "poll": {"question": "?", "options": ["a", "b"]}}, "type"),
        (buttons(*({"id": str(n), "title": str(n)} for n in range(4))), "interactive.buttons"),
        (buttons(YES, YES | {"id": "again"}), "interactive.buttons"),
        (buttons(YES | {"title": "x" * 21}), "interactive.buttons[0].title"),
        (buttons(YES) | {"body": "x" * 1025}, "body"),
        (menu({"rows": [YES]}, button="x" * 21), "interactive.button"),
        (menu({"rows": [YES], "title": "A"}, {"rows": [NO]}), "interactive.sections[1].title"),
        (menu({"rows": [{"id": str(n), "title": "x"} for n in range(11)]}), "interactive.sections"),
    ],
)
def test_what_meta_would_refuse_is_refused_at_once(cloud, fields, at):
    body = {"to": CUSTOMER, "body": "Hi"} | fields
    error = cloud.api.refused(400, "POST", f"{cloud.path}/messages", body)
    assert [detail["field"] for detail in error["details"]] == [at]


def test_a_rate_limit_is_waited_out_and_order_is_kept(cloud, events):
    cloud.remote.fail_next(GraphError(130429, "Rate limit hit"))
    queued = [cloud.send(body) for body in ("One", "Two")]
    cloud.wait_message(queued[1], "sent")
    assert [sent["text"]["body"] for sent in cloud.remote.sent] == ["One", "Two"]
    assert events.names() == ["message.sent"] * 2


def test_past_the_24_hours_a_send_fails_with_advice_and_the_next_one_goes(cloud, events):
    cloud.remote.fail_next(GraphError(131047, "Re-engagement message", details="Too late."))
    late, _ = cloud.send(), cloud.wait_message(cloud.send(), "sent")
    (name, data), _ = events.take()
    assert (name, data["message_id"]) == ("message.failed", late["message_id"])
    assert (data["error"]["code"], data["error"]["title"]) == (131047, "Re-engagement message")
    assert data["error"]["details"].startswith("Too late.")
    assert "Send a template" in data["error"]["details"]


def test_a_later_status_resolves_a_send_that_got_no_answer(cloud, events):
    cloud.remote.fail_next(HangUp())
    message = cloud.wait_message(cloud.send(), "unknown")
    assert events.names() == ["message.unknown"]

    [sent] = cloud.remote.sent
    own_id = {"biz_opaque_callback_data": sent["biz_opaque_callback_data"]}
    cloud.hear(statuses=[status(sent["id"], "delivered", **own_id)])
    assert events.names() == ["message.sent", "message.delivered"]
    [resolved] = cloud.messages()
    assert (resolved["message_id"], resolved["wa_message_id"]) == (
        message["message_id"],
        sent["id"],
    )
    assert (resolved["error"], len(cloud.remote.sent)) == (None, 1)


def test_a_number_with_another_id_at_whatsapp_has_one_chat(cloud):
    cloud.remote.wa_ids["5511987654321"] = "551187654321"
    cloud.wait_message(cloud.send(to="+55 11 98765-4321"), "sent")
    cloud.receive(sender="551187654321")
    assert {stored["chat_id"] for stored in cloud.messages()} == {"551187654321@s.whatsapp.net"}
