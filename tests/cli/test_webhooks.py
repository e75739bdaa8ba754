from standardwebhooks import Webhook

from tests.support.gateway import NOWHERE


def verified(request, secret):
    return Webhook(secret).verify(request.body, dict(request.headers))


def test_a_webhook_from_creation_to_deletion(cli, gateway, account, receiver):
    options = ["-e", "message.received,chat.*", "-H", "X-Team: a:b", "--name", "bot", "--ordered"]
    secret = cli("webhooks", "new", receiver.url, *options).stdout.strip()
    (webhook,) = cli.json("webhooks", "list")
    assert (webhook["events"], webhook["ordered"]) == (["message.received", "chat.*"], True)
    assert secret[:12] in (table := cli("webhooks", "list").stdout)
    assert secret not in table

    assert "answered 200" in cli("webhooks", "test", "--event", "chat.created").stdout
    assert verified(receiver.requests[0], secret)["event"] == "chat.created"
    assert receiver.requests[0].headers["X-Team"] == "a:b"

    new_secret = cli("webhooks", "rotate", "bot", "--overlap", "1h").stdout.strip()
    cli("webhooks", "test", webhook["id"])
    assert new_secret != secret
    assert verified(receiver.requests[1], secret) == verified(receiver.requests[1], new_secret)

    cli("webhooks", "delete", exits=2)
    cli("webhooks", "delete", "bot")
    assert gateway.get("/v1/webhooks")["data"] == []


def test_a_failed_test_says_why(cli):
    cli("webhooks", "new", NOWHERE)
    assert "Connection refused" in cli("webhooks", "test", exits=1).stderr
    assert "Connection refused" in cli("webhooks", "deliveries").stdout


def test_what_was_missed_is_retried_and_recovered(cli, account, receiver):
    receiver.reply = lambda request: 500
    options = ["-a", account.id, "-e", "message.received", "--retry-count", 0]
    cli("webhooks", "new", receiver.url, *options)
    account.receive("Failed")
    dead = account.wait_delivery("dead")
    assert dead["id"] in cli("webhooks", "deliveries", "--status", "dead").stdout
    receiver.reply = lambda request: 200
    cli("webhooks", "retry", dead["id"])
    account.wait_delivery("success")

    cli("webhooks", "pause")
    account.receive("Missed")
    assert "webhooks resume" in cli("webhooks", "test", exits=1).stderr
    cli("webhooks", "resume")
    assert cli.json("webhooks", "recover", "--since", "2h", "--until", "1h")["events_checked"] == 0
    assert cli.json("webhooks", "recover", "--since", "2h")["deliveries_queued"] == 1
    receiver.wait_event("message.received", body="Missed")


def test_a_token_for_one_account_makes_that_accounts_webhook(cli, account, receiver):
    token = cli.json("tokens", "new", "hooks", "-s", "webhooks:manage", "-a", account.id)["token"]
    event = "whatsapp.message.received"
    webhook = cli.json("webhooks", "new", receiver.url, "-e", event, GATEWAY_TOKEN=token)
    assert (webhook["account_id"], webhook["format"]) == (account.id, "keebai")
    assert cli.json("webhooks", "test", webhook["id"], GATEWAY_TOKEN=token)["accepted"]
    assert receiver.wait()[0].json["type"] == event
