import asyncio
import json

import pytest
from mcp import Client, StdioServerParameters

from gateway.base import clock
from tests.support.gateway import CONTACT, NOWHERE

READING = {"list_chats", "read_messages", "search_messages", "get_message"}


def talk(gateway, conversation, mode="auto", **env):
    """Runs `conversation(host)` with `wa-gateway mcp` as a process of its own."""
    program, *arguments = gateway.command
    values = {name: value for name, value in (gateway.env | env).items() if value is not None}
    server = StdioServerParameters(
        command=program, args=[*arguments, "mcp"], env=values, cwd=gateway.folder
    )

    async def run():
        async with Client(server, mode=mode) as client:
            await conversation(Host(client))

    asyncio.run(run())


class Host:
    def __init__(self, client):
        self.client = client

    async def tools(self):
        return {tool.name: tool for tool in (await self.client.list_tools()).tools}

    async def call(self, name, **arguments):
        result = await self.client.call_tool(name, arguments)
        assert not result.is_error, result.content
        assert json.loads(result.content[0].text) == result.structured_content
        return result.structured_content

    async def refusal(self, name, **arguments):
        result = await self.client.call_tool(name, arguments)
        assert result.is_error
        return result.content[0].text


def test_an_assistant_finds_a_message_and_answers_it(gateway, account):
    account.receive("Where is my parcel? 📦", from_name="Customer")
    account.receive("Thanks", "15550100002")

    async def conversation(host):
        tools = await host.tools()
        assert tools.keys() == READING | {"list_accounts", "send_message"}
        writing = [name for name, tool in tools.items() if not tool.annotations.read_only_hint]
        assert writing == ["send_message"]
        (listed,) = (await host.call("list_accounts"))["data"]
        assert (listed["id"], "config" in listed) == (account.id, False)
        tomorrow = clock.iso(clock.now() + clock.DAY)
        later = await host.call("send_message", to="15550100002", text="Later", send_at=tomorrow)
        assert (later["status"], later["send_at"]) == ("scheduled", tomorrow)
        gateway.delete(f"{account.path}/messages/{later['message_id']}")
        (chat,) = (await host.call("list_chats", account=listed["name"], query="custom"))["data"]
        (found,) = (await host.call("search_messages", query="parcel"))["data"]
        assert (found["body"], found["chat_id"]) == ("Where is my parcel? 📦", chat["chat_id"])

        # A text that happens to be JSON stays text.
        reply = {"to": CONTACT, "text": "[1, 2]", "reply_to": found["message_id"]}
        sent = await host.call("send_message", **reply, idempotency_key="once")
        assert await host.call("send_message", **reply, idempotency_key="once") == sent
        account.wait_message(sent, "read")
        assert (await host.call("get_message", message_id=sent["message_id"]))["status"] == "read"

        newest = await host.call("read_messages", chat="+1 555 010 0001", limit=1)
        rest = await host.call("read_messages", chat=CONTACT, cursor=newest["next_cursor"])
        bodies = [each["body"] for each in newest["data"] + rest["data"]]
        assert bodies == ["[1, 2]", found["body"]]

        assert "country code" in await host.refusal("send_message", to="12", text="Hi")
        assert "NOT_FOUND" in await host.refusal("get_message", message_id="../../../tokens")
        assert "VALIDATION_ERROR" in await host.refusal("get_message", message_id="..")

    talk(gateway, conversation)


@pytest.mark.slow
def test_it_is_bound_by_its_token(gateway, account):
    other = gateway.account(name="Other")
    account.receive("Mine")
    other.receive("Theirs")
    limits = {"name": "assistant", "scopes": ["messages:read"], "account_ids": [account.id]}
    token = gateway.post("/v1/tokens", limits)

    async def conversation(host):
        assert (await host.tools()).keys() == READING
        assert [each["body"] for each in (await host.call("read_messages"))["data"]] == ["Mine"]
        assert "ACCOUNT_NOT_FOUND" in await host.refusal("read_messages", account=other.id)
        assert "messages:send" in await host.refusal("send_message", to=CONTACT, text="Hi")
        gateway.delete(f"/v1/tokens/{token['id']}")
        assert "UNAUTHENTICATED" in await host.refusal("read_messages", account=account.id)

    talk(gateway, conversation, mode="legacy", GATEWAY_TOKEN=token["token"])
    assert len(account.messages()) == 1
    refused = gateway.cli("mcp", GATEWAY_TOKEN=token["token"])
    assert (refused.returncode, refused.stdout) == (4, "")


@pytest.mark.slow
def test_it_starts_while_the_gateway_is_away(gateway):
    async def conversation(host):
        assert "send_message" in await host.tools()
        assert "Start the gateway" in await host.refusal("list_accounts")

    talk(gateway, conversation, GATEWAY_URL=NOWHERE, GATEWAY_TOKEN="wag_pk_any")
