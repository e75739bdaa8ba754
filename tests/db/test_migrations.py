"""The migrations give the schema that the code expects, and keep earlier releases' data working."""

import asyncio
import json
import sqlite3
from contextlib import aclosing, closing

import pytest
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.config import Config
from alembic.migration import MigrationContext
from sqlalchemy import text
from standardwebhooks import Webhook

import migrations
from gateway.base.errors import StartupError
from gateway.base.keys import Keys
from gateway.base.settings import parse_settings
from gateway.core.receiving import held_updates
from gateway.db.schema import whole_schema
from gateway.ops.installation import connect, open_database
from tests.db.make_release_fixture import RELEASES, SETTINGS
from tests.support.gateway import Account, Api
from tests.support.storage import write_beside
from tests.support.waiting import wait_for


def differences(tx):
    """The search index is made in plain SQL, and has no model."""
    options = {"include_name": lambda name, *_: "message_search" not in (name or "")}
    context = MigrationContext.configure(tx.connection, opts=options | {"compare_type": True})
    return compare_metadata(context, whole_schema())


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.slow)])
def on_start(request, tmp_path):
    """Opens one database as `serve` would, and runs a function on it."""
    url = request.getfixturevalue("postgres").new_database() if request.param == "postgres" else ""

    async def start(work, env):
        given = {"GATEWAY_DATA_DIR": str(tmp_path), "GATEWAY_DATABASE_URL": url, **env}
        async with open_database(parse_settings(given), set_up=True) as db:
            return await db.write(work)

    return lambda work, **env: asyncio.run(start(work, env))


def test_the_models_and_the_migrations_are_equal(on_start):
    assert on_start(differences) == []


def test_a_wrong_key_a_missing_key_and_a_later_schema_stop_the_start(on_start, tmp_path):
    on_start(differences)
    key = (tmp_path / "secret.key").read_text()
    with pytest.raises(StartupError, match="secret key is not the one"):
        on_start(differences, GATEWAY_SECRET_KEY="x" * 32)
    (tmp_path / "secret.key").unlink()
    with pytest.raises(StartupError, match="secret key is missing"):
        on_start(differences)
    assert not (tmp_path / "secret.key").exists()

    later = text("UPDATE alembic_version SET version_num = '9999'")
    on_start(lambda tx: tx.execute(later), GATEWAY_SECRET_KEY=key)
    with pytest.raises(StartupError, match="newer than this program"):
        on_start(differences, GATEWAY_SECRET_KEY=key)


@pytest.mark.parametrize("kind", ["sqlite", pytest.param("postgres", marks=pytest.mark.slow)])
def test_the_rows_of_both_earlier_tables_of_held_updates_are_kept(kind, request, tmp_path):
    url = request.getfixturevalue("postgres").new_database() if kind == "postgres" else ""
    settings = parse_settings({"GATEWAY_DATA_DIR": str(tmp_path), "GATEWAY_DATABASE_URL": url})
    receipt = {"type": "Receipt", "wa_message_id": "M", "status": "read", "at": 1}
    row = {"account_id": "acc_1", "payload": json.dumps(receipt), "created_at": 1}
    account = {"id": "acc_1", "name": "Shop", "provider": "sandbox", "sealed_config": b""}
    account |= {"status": "connected", "is_set_up": True, "wanted": True, "revision": 0}
    account |= dict.fromkeys(("status_since", "created_at", "updated_at"), 0)

    def upgrade(tx):
        config = Config(attributes={"connection": tx.connection})
        config.set_main_option("script_location", migrations.__path__[0])
        command.upgrade(config, "0013")
        for name, values in (
            ("accounts", account | {"ai_enabled": False}),
            ("early_updates", row | {"chat_id": "1@lid"}),
            ("waiting_updates", row | {"wa_message_id": "M", "digest": b"1"}),
        ):
            marks = ", ".join(f":{column}" for column in values)
            tx.execute(text(f"INSERT INTO {name} ({', '.join(values)}) VALUES ({marks})"), values)
        command.upgrade(config, "head")
        assert held_updates.due(tx) == [("acc_1", 1)]
        assert held_updates.take_due(tx, "acc_1") == [receipt]
        assert [each.status for each in held_updates.take_for_messages(tx, "acc_1", "M")] == [
            "read"
        ]

    async def run():
        async with aclosing(connect(settings, Keys("secret"))) as db:
            await db.write(upgrade)

    asyncio.run(run())


def as_before(now, before):
    """`now` without the fields that were added since. Links and today's use change by the day."""
    if isinstance(now, dict) and isinstance(before, dict):
        kept = {name: as_before(now[name], before[name]) for name in now if name in before}
        if "tokens_used_today" in kept:
            kept["tokens_used_today"] = before["tokens_used_today"]
        return kept | ({"url": before["url"]} if {"url", "mime_type"} <= kept.keys() else {})
    if isinstance(now, list) and isinstance(before, list) and len(now) == len(before):
        return list(map(as_before, now, before))
    return now


@pytest.mark.parametrize("release", sorted(RELEASES.glob("*.sql")), ids=lambda path: path.stem)
def test_an_earlier_releases_data_folder_goes_on_working(release, new_gateway, receiver):
    then = json.loads(release.with_suffix(".json").read_text())
    gateway = new_gateway(**SETTINGS, GATEWAY_DATABASE_URL=None, GATEWAY_WORKERS="0")
    for name, content in then["files"].items():
        (gateway.data / name).parent.mkdir(parents=True, exist_ok=True)
        (gateway.data / name).write_bytes(content.encode("latin-1"))
    with closing(sqlite3.connect(gateway.data / "gateway.db")) as db:
        db.executescript(f"BEGIN; {release.read_text()} COMMIT;")

    account = Account(gateway.start("/healthz"), then["account_id"])
    assert write_beside(gateway, differences) == [[]], "A released migration was edited."
    for path, before in then["answers"].items():
        assert as_before(gateway.get(path), before) == before, path
    link = gateway.get(f"{account.path}/messages/{then['message_with_file']}")["media"]["url"]
    assert gateway.http.get(link.removeprefix(SETTINGS["PUBLIC_API_URL"])).text == "Rye"

    send, bot = then["send"], Api(gateway.url, then["token"])
    repeated = bot.post(f"{account.path}/messages", send["order"], headers=send["headers"])
    assert repeated["message_id"] == send["message_id"]
    gateway.post(f"{account.path}/connect")
    account.wait_message(repeated, "read")

    webhook = then["webhook"]
    for each in gateway.get("/v1/webhooks")["data"]:
        gateway.patch(f"/v1/webhooks/{each['id']}", {"url": f"{receiver.url}/{each['id']}"})
    gateway.post(f"/v1/webhook-deliveries/{webhook['waiting']}/retry")
    with gateway.spawn("worker") as worker:
        try:
            (got,) = wait_for(lambda: [r for r in receiver.requests if webhook["id"] in r.path])
        finally:
            worker.kill()
    event = Webhook(webhook["secret"]).verify(got.body, dict(got.headers))
    assert (event["data"]["body"], got.headers["X-Key"]) == ("The menu", "bread")
