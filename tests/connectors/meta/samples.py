"""A Cloud API message of each kind, and what its `message.received` must hold."""

from tests.support.meta_payloads import message

PLACE = {"latitude": 25.1972, "longitude": 55.2744, "name": "Shop", "address": "1 Main St"}
ORDER = {"catalog_id": "7", "text": "Soon please", "product_items": [{"quantity": 2}]}
REFERRAL = {"source_type": "ad", "source_id": "42", "ctwa_clid": "click"}
ROW = {"id": "blue", "title": "Blue", "description": "In stock"}
CARD = {"name": {"formatted_name": "Front desk"}, "phones": [{"phone": "+1 555 010 0002"}]}
PRODUCT = {"catalog_id": "7", "product_retailer_id": "mug"}
FULL_CARD = {
    "name": {"formatted_name": "Desk"},
    "emails": [{"email": "desk@shop.test"}],
    "org": {"company": "Cups; Mugs"},
}
FULL_VCARD = (
    "BEGIN:VCARD\nVERSION:3.0\nN:;Desk;;;\nFN:Desk\n"
    "EMAIL:desk@shop.test\nORG:Cups\\; Mugs;\nEND:VCARD"
)
VCARD = "BEGIN:VCARD\r\nFN:Front desk\r\nEND:VCARD"


def interactive(kind, content):
    return message("interactive", {"type": kind, kind: content})


def media(kind, mime_type, **more):
    return message(kind, {"id": "900", "mime_type": mime_type} | more)


INCOMING = {
    "text": (message(content={"body": "Grüß 👋"}), {"type": "text", "body": "Grüß 👋"}),
    "forwarded": (message(context={"frequently_forwarded": True}), {"forwarded": True}),
    "chain letter": (
        message(context={"frequently_forwarded": True}),
        {"frequently_forwarded": True},
    ),
    "product": (message(context={"referred_product": PRODUCT}), {"product": PRODUCT}),
    "shop": (
        message("location", PLACE | {"url": "https://shop.test"}),
        {"location": {"url": "https://shop.test"}},
    ),
    "full card": (
        message("contacts", [FULL_CARD]),
        {"contacts": [{"name": "Desk", "phones": [], "vcard": FULL_VCARD}]},
    ),
    "ad": (message(referral=REFERRAL), {"type": "text", "referral": REFERRAL}),
    "image": (
        media("image", "image/jpeg", caption="Look"),
        {"type": "image", "body": "Look", "media": {"mime_type": "image/jpeg"}},
    ),
    "voice": (media("audio", "audio/ogg", voice=True), {"type": "audio", "voice": True}),
    "video": (media("video", "video/mp4"), {"type": "video", "body": None}),
    "sticker": (media("sticker", "image/webp"), {"type": "sticker"}),
    "document": (
        media("document", "application/pdf", filename="Bill.pdf"),
        {"type": "document", "media": {"filename": "Bill.pdf"}},
    ),
    "location": (message("location", PLACE), {"type": "location", "location": PLACE}),
    "contacts": (
        message("contacts", [CARD, {"vcard": VCARD}]),
        {
            "type": "contacts",
            "contacts": [
                {"name": "Front desk", "phones": ["+1 555 010 0002"], "vcard": None},
                {"name": "Front desk", "phones": [], "vcard": VCARD},
            ],
        },
    ),
    "button": (
        interactive("button_reply", {"id": "yes", "title": "Yes"}),
        {
            "type": "interactive",
            "body": "Yes",
            "interactive": {"type": "button_reply", "id": "yes"},
        },
    ),
    "template button": (
        message("button", {"payload": "stop", "text": "Stop"}),
        {"type": "interactive", "body": "Stop", "interactive": {"id": "stop"}},
    ),
    "list row": (
        interactive("list_reply", ROW),
        {"type": "interactive", "body": "Blue", "interactive": {"type": "list_reply"} | ROW},
    ),
    "flow": (
        interactive("nfm_reply", {"body": "Sent", "response_json": '{"size": "L"}'}),
        {"type": "interactive", "interactive": {"type": "flow_reply", "response": {"size": "L"}}},
    ),
    "order": (message("order", ORDER), {"type": "order", "body": "Soon please", "order": ORDER}),
    "system": (
        message("system", {"body": "Changed number", "type": "user_changed_number"}),
        {"type": "system", "body": "Changed number"},
    ),
    "unsupported": (
        message("unsupported", {"type": "poll_creation"}),
        {"type": "unsupported", "unsupported_type": "poll_creation"},
    ),
}
