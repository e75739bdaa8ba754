import asyncio
from types import SimpleNamespace

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer as Site

from gateway.base.outbound.client import Outbound
from gateway.base.settings import parse_settings
from gateway.core.sending.link_previews import first_link, preview_for
from tests.support.gateway import CONTACT
from tests.support.media_files import encoded, picture

PAGE = """<html><head><meta charset="iso-8859-1"><title>Shop</title>
<meta property="og:title" content="Caf\xe9 &amp; mugs"><meta name="description" content="Red">
<meta property="og:image" content="/mug.png">""".encode("latin-1")


@pytest.mark.parametrize(
    ("text", "link"),
    [
        ("See https://shop.test/a?b=1.", "https://shop.test/a?b=1"),
        ("(*www.shop.test*)", "www.shop.test"),
        ("https://wiki.test/Mug_(cup), then", "https://wiki.test/Mug_(cup)"),
        ("No link", None),
    ],
)
def test_a_link_is_found_without_what_follows_it(text, link):
    assert first_link(text) == link


@pytest.mark.parametrize("allowed", ["127.0.0.1", ""])
def test_a_preview_is_fetched_only_where_the_guard_allows(tmp_path, allowed):
    asked = []

    async def serve(request):
        asked.append(request.path)
        if request.path == "/old":
            raise web.HTTPFound("/")
        if request.path == "/":
            return web.Response(body=PAGE, content_type="text/html")
        return web.Response(body=picture())

    async def fetch():
        env = {"GATEWAY_DATA_DIR": str(tmp_path), "GATEWAY_PRIVATE_MEDIA_SOURCES": allowed}
        runtime, app = (
            SimpleNamespace(settings=parse_settings(env), outbound=Outbound()),
            web.Application(),
        )
        app.router.add_get("/{any:.*}", serve)
        async with Site(app) as site:
            found = await preview_for(runtime, "acc_1", f"Look: {site.make_url('/old')}")
        await runtime.outbound.aclose()
        return found

    found = asyncio.run(fetch())
    if allowed:
        link, thumbnail = found
        assert (link.title, link.description, thumbnail[:2]) == ("Café & mugs", "Red", b"\xff\xd8")
    else:
        assert (found, asked) == (None, [])


def test_a_forward_has_the_content_and_is_sent_once(account):
    api, path = account.api, f"{account.path}/messages"
    theirs = account.receive("Bill", type="document", media=encoded(b"1", filename="a.txt"))
    body, key = {"to": "15550100009", "forward": theirs["message_id"]}, {"Idempotency-Key": "k"}
    sent = api.post(path, body, headers=key)
    assert (sent["type"], sent["body"], sent["forwarded"]) == ("document", "Bill", True)
    assert sent["media"]["filename"] == "a.txt"
    account.wait_message(sent, "read")
    assert "body" in str(api.refused(400, "POST", path, body | {"body": "More"}))
    api.with_token("messages:send").refused(403, "POST", path, body)

    api.post(f"{account.path}/sandbox/deletions", {"message_id": theirs["message_id"]})
    assert api.post(path, body, headers=key)["message_id"] == sent["message_id"]
    assert "deleted" in str(api.refused(400, "POST", path, body))


def test_a_quote_follows_its_target_and_takes_the_scope_to_read(account):
    question = account.receive("Secret")
    reply = {"to": CONTACT, "body": "Yes", "reply_to": question["message_id"]}
    sent = account.api.with_token("messages:send").post(f"{account.path}/messages", reply)
    assert "Secret" not in str(sent)
    assert account.wait_message(sent, "read")["quoted"] == {"type": "text", "body": "Secret"}
    account.api.post(f"{account.path}/sandbox/deletions", {"message_id": question["message_id"]})
    assert account.wait_message(sent, "read")["quoted"] == {"type": "text", "body": None}


def test_the_sandbox_has_what_a_phone_has(account):
    api, path = account.api, account.path
    api.post(f"{path}/sandbox/calls", {"from": CONTACT})
    api.patch(path, {"reject_calls": True, "reject_calls_message": "Please write"})
    api.post(f"{path}/sandbox/calls", {"from": CONTACT})
    assert [each["body"] for each in account.messages()] == ["Please write"]

    api.patch(f"{path}/profile", {"name": "Shop"})
    assert api.get(f"{path}/profile") == {"name": "Shop", "about": None}
    api.refused(400, "PATCH", f"{path}/profile", {"picture": encoded(b"no picture")})
    api.post(f"{path}/chats/{CONTACT}/block")
    assert [each["phone_number"] for each in api.get(f"{path}/blocked")["data"]] == [CONTACT]
    post = api.post(f"{path}/status-posts", {"body": "Sale"})
    api.delete(f"{path}/status-posts/{post['wa_message_id']}")

    group = api.post(f"{path}/groups/join", {"url": "chat.whatsapp.com/AbCdEf123456"})["chat_id"]
    api.refused(400, "PUT", f"{path}/chats/{group}/disappearing-timer", {"seconds": 5})
    api.ok("PUT", f"{path}/chats/{group}/disappearing-timer", {"seconds": 86_400})
    changed = api.patch(f"{path}/groups/{group}", {"locked": True})
    assert (changed["locked"], changed["disappearing_seconds"]) == (True, 86_400)
