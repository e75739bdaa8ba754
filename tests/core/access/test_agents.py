import asyncio

import pytest
from click.testing import CliRunner
from sqlalchemy import select

from gateway.base.errors import Conflict
from gateway.base.settings import parse_settings
from gateway.cli.main import main
from gateway.core.access import admins
from gateway.core.alerts import queue
from gateway.db.tables.alerts import emails
from gateway.model.caller import SYSTEM
from gateway.ops.installation import open_database
from tests.support.gateway import ADMIN, CONTACT
from tests.support.meta_accounts import MetaAccount
from tests.support.people import PASSWORD, Pages, agent_of


def seen_by(agent):
    return {each["id"] for each in agent.get("/v1/accounts")["data"]}


def test_an_agent_answers_and_a_change_holds_at_once(gateway, account, graph):
    cloud = MetaAccount(gateway, graph.add_number()).connected()
    account.receive("Is it ready?")
    with agent_of(gateway, account) as agent:
        assert agent.get(f"{account.path}/messages")["data"][0]["body"] == "Is it ready?"
        sent = agent.post(f"{account.path}/messages", {"to": CONTACT, "body": "Yes"})
        account.wait_message(sent, "read")
        me = agent.get("/v1/auth/me")
        assert (me["role"], me["is_admin"], me["account_ids"]) == ("agent", False, [account.id])

        gateway.patch(agent.path, {"account_ids": [cloud.id]})
        agent.refused(404, "GET", f"{account.path}/messages")
        shown = agent.get(cloud.path)
        assert (shown["config"], shown["verify_token"]) == ({}, None)

        assert gateway.patch(agent.path, {"role": "admin"})["account_ids"] is None
        assert agent.get(cloud.path)["verify_token"]
        gateway.patch(agent.path, {"role": "agent"})
        assert seen_by(agent) == {account.id, cloud.id}
        agent.refused(403, "GET", "/v1/tokens")


def test_a_deleted_account_widens_nothing(gateway, account):
    gone = gateway.account()
    with agent_of(gateway, gone) as agent:
        gateway.delete(gone.path)
        for change in ({}, {"role": "agent"}, {"account_ids": [gone.id]}):
            assert gateway.patch(agent.path, change)["account_ids"] == [gone.id]
        # The form no longer has a box for it.
        admin = Pages(gateway.url, **ADMIN)
        saved = admin.request("POST", agent.path.removeprefix("/v1"), role="agent", account_ids="")
        assert "Select either some accounts" in saved.text
        assert seen_by(agent) == set()


def test_bad_access_is_named(gateway, account):
    for field, wrong in (
        ("role", {"role": "owner"}),
        ("account_ids", {"role": "agent", "account_ids": []}),
        ("account_ids", {"role": "agent", "account_ids": ["acc_nothing"]}),
        ("account_ids", {"role": "agent", "account_ids": ""}),
        ("account_ids", {"account_ids": [account.id]}),
    ):
        new = {"email": "wrong@example.com", "password": PASSWORD} | wrong
        assert gateway.refused(400, "POST", "/v1/admins", new)["details"][0]["field"] == field


def test_an_agent_does_not_count_as_an_admin(tmp_path):
    settings = parse_settings(
        {
            "GATEWAY_DATA_DIR": str(tmp_path),
            "GATEWAY_ADMIN_EMAIL": "agent@example.com",
            "GATEWAY_SMTP_URL": "smtp://127.0.0.1:9",
        }
    )

    async def check():
        async with open_database(settings, set_up=True) as db:
            await admins.add_admin(db, SYSTEM, "agent@example.com", PASSWORD, "agent")
            last = await admins.add_admin(db, SYSTEM, "admin@example.com", PASSWORD)
            with pytest.raises(Conflict, match="last admin"):
                await db.write(admins.remove_admin, SYSTEM, last.id)
            with pytest.raises(Conflict, match="last admin"):
                demotion = admins.AdminChanges(role="agent")
                await db.write(admins.change_admin, SYSTEM, last.id, demotion)
            assert (await db.read(admins.local_admin)).id == last.id
            await db.write(queue.alert_admins, "Subject", "Text")
            assert await db.read(lambda tx: tx.scalars(select(emails.c.recipient))) == [last.email]

    asyncio.run(check())


def test_the_command_line_adds_and_changes_an_agent(gateway, tmp_path, monkeypatch):
    shop = gateway.account(name="Corner Shop")
    monkeypatch.chdir(tmp_path)

    def admin(*words):
        return CliRunner().invoke(main, ["admin", *words], env=gateway.env).output

    email = "from-the-shell@example.com"
    assert "No account is called 'shop'" in admin("add", email, "--role", "agent", "-a", "shop")
    assert "Password: " in admin("add", email, "--role", "agent", "--account", "corner shop")
    assert f"{email}\tagent for {shop.id}\n" in admin("list")
    assert shop.id in admin("set-role", email, "agent")
    assert "every account" in admin("set-role", email, "agent", "--all-accounts")
    [made] = [each for each in gateway.get("/v1/admins")["data"] if each["email"] == email]
    gateway.delete(f"/v1/admins/{made['id']}")
