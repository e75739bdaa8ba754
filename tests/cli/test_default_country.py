import pytest

from tests.cli.test_mcp import talk


def test_the_command_line_sets_and_uses_a_default_country(cli):
    made = cli.json("accounts", "new", "Loja", "-p", "sandbox", "--default-country", "BR")
    send = ("send", "(11) 98765-4321", "Oi", "--account", made["id"])
    assert cli.json(*send)["to"] == "5511987654321"
    assert cli.json("accounts", "country", "none", "--account", "Loja")["default_country"] is None
    assert "default_country" in cli(*send, exits=1).output


@pytest.mark.slow
def test_mcp_takes_numbers_and_blanks(gateway):
    account = gateway.account(default_country="IN")

    async def conversation(host):
        blanks = {"account": "", "reply_to": "", "idempotency_key": ""}
        sent = await host.call("send_message", to=9876500102, text=1234, **blanks)
        assert (sent["to"], sent["body"]) == ("919876500102", "1234")
        found = await host.call("read_messages", chat=919876500102.0, limit="", cursor="")
        assert len(found["data"]) == 1
        for rounded in (9.71501e11, 9.7150123457e11):
            assert "rounded" in await host.refusal("send_message", to=rounded, text="Hi")
        assert (await host.call("send_message", to=9876500102.0, text=25.2))["body"] == "25.2"

    talk(gateway, conversation)
    assert len(account.messages()) == 2
