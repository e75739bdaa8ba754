"""Auto-disable and its email, against a real SMTP server."""

import ssl

from aiosmtpd.smtp import AuthResult

from gateway.core.alerts.queue import alert_admins
from tests.support.certificates import self_signed
from tests.support.gateway import ADMIN, NOWHERE
from tests.support.mailbox import Mailbox
from tests.support.processes import free_port
from tests.support.storage import write_beside
from tests.support.waiting import wait_for


def test_a_webhook_that_keeps_failing_is_disabled(new_gateway, new_receiver, receiver):
    port, status = free_port(), [500]
    gateway = new_gateway(GATEWAY_SMTP_URL=f"smtp://127.0.0.1:{port}", GATEWAY_DISABLE_AFTER="0s")
    account, bot = gateway.start().account(), new_receiver(lambda request: status[0])
    webhook = account.webhook(bot.url, ["message.received"], retry_count=0, name="Señor\r\nBcc: x")
    path = f"/v1/webhooks/{webhook['id']}"
    gateway.post("/v1/webhooks", {"url": receiver.url, "events": ["webhook.*"]})

    def deliver(answer, times, failure_count):
        status[0] = answer
        for _ in range(times):
            account.receive()
        wait_for(lambda: gateway.get(path)["failure_count"] == failure_count, "the count")
        return gateway.get(path)

    deliver(500, 3, 3)
    deliver(200, 1, 0)
    assert deliver(500, 49, 49)["is_active"]
    disabled = deliver(500, 1, 50)
    assert (disabled["is_active"], disabled["disabled_reason"]) == (False, "excessive_failures")
    event = receiver.wait_event("webhook.disabled", webhook_id=webhook["id"], failure_count=50)
    assert (event["account_id"], event["data"]["last_error"]) == (
        account.id,
        "The receiver answered 500.",
    )
    account.receive("while it was off")

    # The mail server is down at first, and the gateway restarts before it is back.
    wait_for(lambda: "job='email'" in gateway.log.read_text(), "a try at the email")
    gateway.stop()
    with Mailbox().serving(port) as mailbox:
        gateway.start()
        # The other tells of the undelivered events.
        [message] = [each for each in mailbox.wait(2) if "disabled" in each["Subject"]]
    assert (message["To"], message["Bcc"]) == (ADMIN["email"], None)
    assert message["Subject"] == "The webhook Señor Bcc: x was disabled"
    assert f"{gateway.url}{path}/recover" in message.get_content()

    status[0], tried = 200, len(bot.requests)
    enabled = gateway.patch(path, {"is_active": True})
    assert (enabled["disabled_reason"], enabled["failure_count"]) == (None, 0)
    gateway.post(f"{path}/recover", {"since": webhook["created_at"]})
    bot.wait(tried + 3 + 50 + 1)
    bot.wait_event("message.received", body="while it was off")
    assert len(receiver.events()) == 1


def test_only_the_gateway_format_has_a_time_of_grace(gateway, account):
    own, keebai = (
        f"/v1/webhooks/{account.webhook(NOWHERE, [name], retry_count=0)['id']}"
        for name in ("message.received", "whatsapp.message.received")
    )
    for _ in range(50):
        account.receive()
    wait_for(lambda: gateway.get(keebai)["disabled_reason"] == "excessive_failures", "keebai")
    wait_for(lambda: gateway.get(own)["failure_count"] == 50, "fifty dead")
    assert gateway.get(own)["is_active"]


def test_each_admin_is_mailed_over_tls_with_a_login(new_gateway, tmp_path):
    (certificate, key), port = self_signed(tmp_path), free_port()
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(certificate, key)
    url = f"smtp://me%40example.com:p%2Fss@127.0.0.1:{port}?from=alerts+wa@example.com"
    gateway = new_gateway(GATEWAY_SMTP_URL=url).start()
    for name in ("gone", "busy"):
        gateway.post("/v1/admins", ADMIN | {"email": f"{name}@example.com"})

    def log_in(server, session, envelope, mechanism, given):
        return AuthResult(success=(given.login, given.password) == (b"me@example.com", b"p/ss"))

    mailbox = Mailbox()
    mailbox.refusals = {"gone@example.com": ["550 Unknown"], "busy@example.com": ["451 Later"]}
    strict = {"require_starttls": True, "auth_required": True, "authenticator": log_in}
    with mailbox.serving(port, tls_context=tls, **strict):
        write_beside(gateway, lambda tx: alert_admins(tx, "Look", "مرحبا 👍"))
        messages = mailbox.wait(2)
    assert [message["To"] for message in messages] == [ADMIN["email"], "busy@example.com"]
    assert messages[0]["From"] == "WhatsApp Gateway <alerts+wa@example.com>"
    assert messages[0].get_content().strip() == "مرحبا 👍"
    assert "p/ss" not in gateway.log.read_text()
