"""Timers, quotes, calls, status posts, the profile and group settings, as WhatsApp sees them."""

import io

import pytest
from PIL import Image

from tests.support.fakewa import Message
from tests.support.fakewa.stanzas import child
from tests.support.media_files import encoded, picture
from tests.support.waiting import wait_for

WEEK = 604_800


def test_sends_follow_the_timer_and_quote_and_forward_a_picture(linked, whatsapp, contact, heard):
    def expiration(to=contact.number):
        linked.send(to=to)
        return contact.receive().message.extendedTextMessage.contextInfo.expiration

    photo = whatsapp.media.upload("image", picture()) | {"mimetype": "image/png", "caption": "Mug"}
    photo_id = contact.send(
        linked.phone, Message(imageMessage=photo | {"contextInfo": {"expiration": WEEK}})
    )
    wait_for(linked.messages, "the picture")
    reply = linked.send("Nice", to=contact.number, reply_to=photo_id)
    context = contact.receive().message.extendedTextMessage.contextInfo
    assert (context.expiration, context.quotedMessage.imageMessage.caption) == (WEEK, "Mug")
    assert reply["quoted"] == {"type": "image", "body": "Mug"}

    linked.send(None, to=contact.number, forward=photo_id)
    copy = contact.receive().message.imageMessage
    assert (copy.caption, copy.contextInfo.isForwarded) == ("Mug", True)
    assert whatsapp.media.download("image", copy) == picture()

    off = {"type": "EPHEMERAL_SETTING", "ephemeralExpiration": 0}
    contact.send(linked.phone, Message(protocolMessage=off))
    assert len(heard("message.received")) == 1
    assert expiration() == 0

    path = f"{linked.path}/chats/{contact.number}/disappearing-timer"
    linked.api.ok("PUT", path, {"seconds": 86_400})
    assert contact.receive().message.protocolMessage.ephemeralExpiration == 86_400
    assert expiration() == 86_400

    group = whatsapp.group("Team", linked.phone, contact)
    group.timer = 86_400
    assert expiration(group.jid) == 86_400
    linked.api.ok("PUT", f"{linked.path}/chats/{group.jid}/disappearing-timer", {"seconds": WEEK})
    assert group.timer == expiration(group.jid) == WEEK


@pytest.mark.slow
def test_an_about_text_that_whatsapp_refuses_changes_nothing(linked):
    path, phone = f"{linked.path}/profile", linked.phone
    changes = {"about": "Open 9 to 5", "picture": encoded(picture())}
    phone.about_error = 400
    error = linked.api.refused(409, "PATCH", path, changes)
    assert error["code"] == "REFUSED_BY_PROVIDER"
    assert "Set the text on the phone" in error["message"]
    phone.about_error = 429
    assert "rate limit" in linked.api.refused(503, "PATCH", path, changes)["message"]
    assert (phone.about, phone.picture_bytes) == (None, None)


def test_calls_posts_blocks_the_profile_and_groups(linked, whatsapp, contact):
    api, path, phone = linked.api, linked.path, linked.phone
    api.patch(path, {"reject_calls": True, "reject_calls_message": "Please write"})
    call_id = contact.call(phone)
    assert contact.receive().text == "Please write"
    (call,) = wait_for(lambda: phone.device.stanzas("call"), "the rejection")
    assert (call.attrs["to"], child(call, "reject").attrs["call-id"]) == (contact.lid, call_id)

    phone.status_privacy = [("whitelist", [contact.lid])]
    post = api.post(f"{path}/status-posts", {"body": "Sale", "background_color": "#FF0000"})
    text = contact.receive().message.extendedTextMessage
    assert (text.text, text.backgroundArgb) == ("Sale", 0xFFFF0000)
    api.delete(f"{path}/status-posts/{post['wa_message_id']}")
    assert contact.receive().message.protocolMessage.key.id == post["wa_message_id"]
    api.post(f"{path}/status-posts", {"type": "image", "media": encoded(picture())})
    assert whatsapp.media.download("image", contact.receive().message.imageMessage) == picture()

    api.post(f"{path}/chats/{contact.number}/block")
    assert [each["id"] for each in api.get(f"{path}/blocked")["data"]] == [contact.jid]
    api.post(f"{path}/chats/{contact.number}/unblock")
    assert phone.blocked == set()

    api.patch(f"{path}/profile", {"about": "Open 9 to 5", "picture": encoded(picture())})
    assert api.get(f"{path}/profile")["about"] == "Open 9 to 5"
    api.patch(f"{path}/profile", {"about": None})
    assert api.get(f"{path}/profile")["about"] is None
    square = Image.open(io.BytesIO(phone.picture_bytes))
    assert (square.format, square.size) == ("JPEG", (640, 640))

    group = whatsapp.group("Team", contact)
    link = {"url": f"https://chat.whatsapp.com/{group.invite_code}?mode=ac_t"}
    assert api.post(f"{path}/groups/join", link) == {"chat_id": group.jid, "joined": True}
    api.refused(404, "POST", f"{path}/groups/join", {"url": "NoSuchInviteCode"})
    group.admins.add(phone)
    changes = {"description": "Rules", "announce_only": True, "locked": True}
    changed = api.patch(f"{path}/groups/{group.jid}", changes | {"picture": encoded(picture())})
    assert changed.items() >= changes.items()
    assert group.picture_bytes == phone.picture_bytes
    assert api.patch(f"{path}/groups/{group.jid}", {"locked": False})["description"] == "Rules"
    assert api.patch(f"{path}/groups/{group.jid}", {"description": None})["description"] is None
