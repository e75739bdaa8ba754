"""Every field of a message is either shown in its description or skipped on purpose."""

import msgspec
import pytest
from msgspec import inspect

from gateway.ai.prompt import _in_words
from gateway.chatwoot.wording import in_markdown
from gateway.model.description import describe, preview
from gateway.model.messages import Message

ENVELOPE = {
    **dict.fromkeys(("wa_message_id", "from", "to", "body", "from_id", "from_name", "sent_at")),
    **dict.fromkeys(("origin", "reply_to", "error")),
    "message_id": "msg_1",
    "chat_id": "1@lid",
    "chat_type": "private",
    "type": "text",
    "direction": "incoming",
    "status": "delivered",
    "created_at": "",
}
SKIPPED = {
    "who and when, which each view shows in its own way": [
        *ENVELOPE.keys() - {"body", "type"},
        *("edited_at", "send_at", "broadcast_id"),
        "from_username",
    ],
    "ids and settings that no phone shows": [
        *("reaction.message_id", "reaction.wa_message_id", "interactive.id", "interactive.type"),
        *("interactive.buttons.id", "interactive.sections.rows.id", "poll.multiple"),
        *("template.language", "system.old_id", "system.new_id", "transcript_error"),
        *(
            f"media.{name}"
            for name in ("id", "url", "mime_type", "size", "seconds", "width", "height")
        ),
    ],
    "the text names them already": ["mentions"],
}
FILE = {"id": "med_1", "mime_type": "image/png", "filename": "menu.png", "size": 1, "url": ""}
ROW = {"id": "1", "title": "Rye", "description": "Dark"}
# A message's fields, and its description.
SAMPLES = [
    ({"body": "Hi", "forwarded": True}, "Forwarded / Hi"),
    ({"body": "Hi", "frequently_forwarded": True}, "Forwarded many times / Hi"),
    ({"body": "Hi", "deleted_at": "then"}, "Deleted message"),
    (
        {"body": "How much?", "quoted": {"type": "image", "body": "Mugs"}},
        "In reply to: Mugs / How much?",
    ),
    ({"body": "This", "quoted": {"type": "image", "body": None}}, "In reply to: image / This"),
    ({"type": "image", "media": FILE, "body": "Look"}, "Image: menu.png / Look"),
    ({"type": "audio", "voice": True, "transcript": "Hello"}, "Voice note / Transcript: Hello"),
    ({"type": "video", "view_once": True}, "View-once video"),
    ({"unsupported_type": "event"}, "A message that only the phone can show: event"),
    ({"system": {"type": "changed_number"}}, "Notice: changed number"),
    ({"reaction": {"emoji": "👍"}, "body": "👍"}, "Reacted with: 👍"),
    ({"poll": {"question": "When?", "options": ["Now"]}}, "Poll: When? / Now"),
    (
        {
            "contacts": [
                {"name": "Bo", "vcard": "FN:Bo\nORG:Rye\\, Inc;Sales\r\nitem1.EMAIL;a=b:b@c"}
            ]
        },
        "Contact: Bo / Rye, Inc, Sales / b@c",
    ),
    (
        {"body": "Please", "interactive": {"type": "contact_request"}},
        "Please / Asks for their phone number",
    ),
    ({"poll": {"selected": ["Now"]}}, "Voted for: Now"),
    ({"contacts": [{"name": "Bo", "phones": ["+1 555"]}]}, "Contact: Bo, +1 555"),
    (
        {
            "location": {
                "latitude": 1,
                "longitude": 2,
                "name": "Shop",
                "address": "Lane",
                "url": "u",
            }
        },
        "Location: Shop, Lane / https://maps.google.com/?q=1.000000,2.000000 / u",
    ),
    (
        {"body": "See", "link": {"url": "u", "title": "T", "description": "D"}},
        "See / Link: T, D, u",
    ),
    (
        {"body": "Hi", "referral": {"source_type": "ad", "headline": "Sale", "body": "-20%"}},
        "From an ad: Sale, -20% / Hi",
    ),
    (
        {"body": "Red?", "product": {"title": "Mug", "price": 9.5, "currency": "EUR"}},
        "Product: Mug, 9.5 EUR / Red?",
    ),
    ({"order": {"title": "Shop", "item_count": 2, "total": 19}}, "Order: Shop, 2 items, 19"),
    (
        {
            "order": {
                "product_items": [7, {"product_retailer_id": "mug", "quantity": 2, "item_price": 9}]
            }
        },
        "Order / 2 x mug, 9",
    ),
    (
        {
            "template": {
                "name": "due",
                "language": "en",
                "components": [{"parameters": [{"text": "Ana"}]}],
            }
        },
        "Template: due / Ana",
    ),
    (
        {
            "interactive": {
                "type": "list_reply",
                "title": "Rye",
                "description": "Dark",
                "response": {"a": 1},
            }
        },
        "Rye / Dark / a: 1",
    ),
    (
        {
            "body": "Pick",
            "interactive": {
                "type": "list",
                "header": "Top",
                "footer": "End",
                "button": "Menu",
                "buttons": [ROW],
                "sections": [{"title": "Bread", "rows": [ROW]}],
                "links": [{"title": "Open", "url": "u", "code": "c"}],
            },
        },
        "Top / Pick / End / List: Menu / Rye, Dark / Bread, Rye, Dark / Open, u, c",
    ),
]


def message(fields):
    return msgspec.convert(ENVELOPE | fields, Message)


def paths_in(kind, prefix=""):
    for each in getattr(kind, "types", [kind]):
        each = getattr(each, "item_type", each)
        if isinstance(each, inspect.StructType):
            for field in each.fields:
                inner = list(paths_in(field.type, f"{prefix}{field.encode_name}."))
                yield from inner or [prefix + field.encode_name]


def paths_of(value, prefix=""):
    for each in value if isinstance(value, list) else [value]:
        for name, inner in each.items() if isinstance(each, dict) else ():
            yield from (prefix + name, *paths_of(inner, f"{prefix}{name}."))


@pytest.mark.parametrize(("fields", "words"), SAMPLES)
def test_the_description_and_that_each_view_holds_all_of_it(fields, words):
    lines = describe(sample := message(fields))
    assert " / ".join(map(str, lines)) == words
    assert preview(sample) in map(str, lines)
    for view in (_in_words(sample), in_markdown(sample)):
        assert all(line.text in view and line.label.lower() in view.lower() for line in lines)


def test_no_field_is_forgotten():
    shown = {path for fields, _ in SAMPLES for path in paths_of(fields)}
    skipped = {path for paths in SKIPPED.values() for path in paths}
    paths = set(paths_in(inspect.type_info(Message)))
    assert {path for path in paths - shown if not {path, path.split(".")[0]} & skipped} == set()
