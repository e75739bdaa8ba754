import hmac

import pytest
from playwright.sync_api import expect

from tests.support.media_files import encoded, picture
from tests.support.processes import free_port


@pytest.mark.slow
def test_the_sandbox_leads_to_a_first_webhook_under_a_path_prefix(new_gateway, new_tab, receiver):
    gateway = new_gateway()
    url = gateway.env["PUBLIC_API_URL"] = f"{gateway.url}/wa"
    gateway.start()
    tab, asked = new_tab(url), []
    tab.page.on("request", lambda request: asked.append(request.url))
    tab.log_in().sees("Get started")
    assert tab.faults() == []

    tab.page.get_by_role("button", name="Try the sandbox").click()
    tab.fill({"Your bot's URL": "bot"}).press("Add the webhook").sees("", "#url-note.error")
    tab.fill({"Your bot's URL": receiver.url}).press("Add the webhook")
    secret = tab.copied("Copy the signing secret")
    tab.press("Send “Hello” from the sandbox").sees("The receiver answered 200")
    (request,) = receiver.wait()
    signature = "sha256=" + hmac.digest(secret.encode(), request.body, "sha256").hex()
    assert request.headers["X-Webhook-Signature"] == signature
    tab.sees(secret)
    assert tab.faults() == []

    tab.follow("Open the inbox").page.get_by_role("link", name="Test customer").click()
    (account,) = gateway.get("/v1/accounts")["data"]
    photo = {"from": "15550100001", "type": "image", "media": encoded(picture())}
    gateway.post(f"/v1/accounts/{account['id']}/sandbox/messages", photo)
    expect(tab.page.locator("#messages img")).to_have_js_property("naturalWidth", 320)
    links = tab.page.evaluate("[...document.links, ...document.forms].map(e => e.href ?? e.action)")
    tab.follow("Overview").sees("Nothing needs attention").sees("100%")
    assert [each for each in asked + links if not each.startswith(url + "/")] == []
    assert {cookie["path"] for cookie in tab.context.cookies()} == {"/wa"}


@pytest.mark.slow
def test_a_page_says_when_it_is_cut_off_and_catches_up(tab, gateway):
    tab.open("/start").context.set_offline(True)
    tab.sees("The gateway does not answer")
    gateway.account(name="Added meanwhile")
    tab.context.set_offline(False)
    tab.sees("Added meanwhile is connected")
    expect(tab.page.locator("#offline")).to_be_hidden()
    tab.complaints = [each for each in tab.complaints if "net::ERR_" not in each]


def test_a_qr_code_leads_to_a_first_webhook(tab, gateway, whatsapp, new_receiver):
    port = free_port()
    tab.open("/start").page.get_by_role("button", name="Link a number").click()
    expect(tab.page.get_by_role("img", name="The QR code to scan")).to_be_visible()
    (account,) = gateway.get("/v1/accounts")["data"]
    owner = whatsapp.phone()
    owner.scan(gateway.get(f"/v1/accounts/{account['id']}/qr")["qr"])

    tab.fill({"Your bot's URL": f"http://127.0.0.1:{port}"}).press("Add the webhook")
    tab.sees(f"Write to +{owner.number}")
    whatsapp.phone().send(owner, "Hello")
    tab.sees("The receiver could not be reached")
    bot = new_receiver(port=port)
    whatsapp.phone().send(owner, "Hello again")
    tab.sees("The receiver answered 200")
    bot.wait_event("message.received", body="Hello again")


@pytest.mark.slow
def test_the_cookie_is_secure_behind_https(new_gateway):
    gateway = new_gateway(PUBLIC_API_URL="https://example.com/wa", GATEWAY_WORKERS="0")
    gateway.start("/healthz")
    credentials = {
        name: gateway.env[f"GATEWAY_ADMIN_{name.upper()}"] for name in ("email", "password")
    }
    origin = {"Origin": "https://example.com"}
    answer = gateway.http.post("/login", data=credentials, headers=origin)
    assert answer.headers["location"] == "/wa/"
    cookie, *attributes = answer.headers["set-cookie"].split("; ")
    assert {"Secure", "Path=/wa"} <= {*attributes}

    gateway.account()
    assert "No worker is running" in gateway.http.get("/", headers={"Cookie": cookie}).text
