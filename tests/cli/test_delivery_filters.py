from tests.support.gateway import CONTACT, NOWHERE


def test_deliveries_are_filtered_by_chat_message_and_time(cli, account):
    account.webhook(NOWHERE, ["message.received"], retry_count=0)
    account.receive()
    other = account.receive(sender="+1 555 010 0777")
    newer, older = (each["id"] for each in account.deliveries())

    def found(*options):
        return [each["id"] for each in cli.json("webhooks", "deliveries", *options)]

    assert found("--chat", CONTACT) == [older]
    assert found("--message", other["message_id"]) == [newer]
    assert found("--since", "1h") == [newer, older]
    assert found("--until", "1h") == found("--since", "2999-01-01") == []
