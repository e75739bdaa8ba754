"""PostgreSQL as hosts hand it out: behind a pooler, over TLS, with other roles and few rights."""

import asyncio
import sqlite3
from contextlib import aclosing, closing

import asyncpg
import pytest
from sqlalchemy import column, func, select, text
from structlog.testing import capture_logs

from gateway.base.errors import StartupError, Unavailable
from gateway.base.keys import Keys
from gateway.base.settings import parse_settings
from gateway.db import migrate
from gateway.db.transaction import KEYS
from gateway.ops.backup.snapshots import copy_postgres
from gateway.ops.installation import connect, open_database
from tests.support.certificates import self_signed
from tests.support.processes import free_port
from tests.support.servers import PgBouncer
from tests.support.silent_proxy import SilentProxy
from tests.support.waiting import wait_for

pytestmark = pytest.mark.slow


def database(url):
    return aclosing(connect(parse_settings({"GATEWAY_DATABASE_URL": url}), Keys("key")))


def sql(statement):
    return lambda tx: tx.scalar(text(statement))


def write(url, work):
    async def run():
        async with database(url) as db:
            return await db.write(work)

    return asyncio.run(run())


def script(url, statements):
    async def run():
        connection = await asyncpg.connect(url)
        await connection.execute(statements)
        await connection.close()

    asyncio.run(run())


def refusal(url, folder, **options):
    async def run():
        given = {"GATEWAY_DATABASE_URL": url, "GATEWAY_DATA_DIR": str(folder)}
        async with open_database(parse_settings(given), **options):
            pass

    with pytest.raises(StartupError) as raised:
        asyncio.run(run())
    return str(raised.value)


def test_the_gateway_works_behind_pgbouncer(postgres, new_gateway, receiver, tmp_path):
    async def back_up():
        async with database(url) as db:
            await db.read(copy_postgres, tmp_path / "copy.db", lambda *_: None)

    with PgBouncer(tmp_path, postgres) as pooler:
        url = pooler.new_database()
        gateway = new_gateway(GATEWAY_DATABASE_URL=url).start()
        account = gateway.account()
        account.webhook(receiver.url, ["message.received"])
        for number in range(10):
            account.receive(f"number {number}")
        receiver.wait(10)
        asyncio.run(back_up())
        gateway.stop()
    assert "database unavailable" not in gateway.log.read_text()
    with closing(sqlite3.connect(tmp_path / "copy.db")) as copy:
        assert copy.execute("SELECT count(*) FROM messages").fetchone() == (10,)


def test_behind_pgbouncer_writers_take_turns_and_leave_no_settings(postgres, tmp_path):
    def add_one(tx):
        assert tx.scalar(text("SHOW lock_timeout")) == "20s"
        count = tx.scalar(text("SELECT n FROM counter"))
        tx.execute(text("UPDATE counter SET n = :n"), {"n": count + 1})

    async def run():
        async with database(url) as one, database(url) as two:
            await asyncio.gather(*(db.write(add_one) for db in (one, two) for _ in range(20)))
            left = {await one.read(sql("SHOW enable_seqscan")) for _ in range(4)}
            return await one.read(sql("SELECT n FROM counter")), left

    with PgBouncer(tmp_path, postgres) as pooler:
        url = pooler.new_database()
        script(url, "CREATE TABLE counter AS SELECT 0 AS n")
        assert asyncio.run(run()) == (40, {"on"})


def test_tls_and_its_certificates(postgres, tmp_path, monkeypatch):
    certificate, key = self_signed(tmp_path)
    tls = {"sslmode": "require", "cert_file": certificate, "key_file": key}
    monkeypatch.setenv("HOME", str(tmp_path))
    with PgBouncer(tmp_path, postgres, **{f"client_tls_{n}": v for n, v in tls.items()}) as pooler:
        url = pooler.new_database()
        for query, cause in {
            "sslmode=verify-full": "Set sslrootcert",
            "sslrootcert=system": "certificate verify failed",
            "sslmode=verify-ca&sslrootcert=/no/ca.pem": "/no/ca.pem is missing",
        }.items():
            assert cause in refusal(f"{url}?{query}", tmp_path)
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        for query in (
            "sslmode=require&channel_binding=require",
            "ssl=require&connect_timeout=10&keepalives=1",
            "sslrootcert=system",
            f"sslmode=verify-full&sslrootcert={certificate}",
        ):
            assert write(f"{url}?{query}", sql("SELECT 1")) == 1


def test_of_several_hosts_the_one_that_answers_is_used(postgres):
    with SilentProxy(postgres.port) as silent:
        silent.is_down = True
        others = f"@127.0.0.1:{free_port()},127.0.0.1:{silent.port},"
        url = postgres.new_database().replace("@", others) + "?connect_timeout=1"
        assert write(url, sql("SHOW lock_timeout")) == "20s"
    standby = (
        url.replace(others, f"@127.0.0.1:{free_port()},") + "&default_transaction_read_only=on"
    )
    with pytest.raises(Unavailable) as raised:
        write(standby, sql("SELECT 1"))
    assert "is read-only" in str(raised.value.__cause__)


def test_a_unix_socket(postgres, tmp_path_factory):
    folder = tmp_path_factory.mktemp("s")
    with PgBouncer(folder, postgres, unix_socket_dir=folder) as pooler:
        wait_for((folder / f".s.PGSQL.{pooler.port}").exists, "the socket")
        url = f"postgresql:///postgres?host={folder}&port={pooler.port}"
        assert write(url, sql("SELECT 1")) == 1


def test_lists_of_any_length_share_a_few_prepared_statements(postgres):
    query = select(column("n")).select_from(func.generate_series(0, 99).alias("n"))

    def prepared(tx):
        for count in range(65):
            assert len(tx.among(query.where(column("n").in_(KEYS)), range(count))) == count
        return tx.scalars(text("SELECT statement FROM pg_prepared_statements"))

    assert sum("generate_series" in each for each in write(postgres.new_database(), prepared)) == 7


def test_tables_are_closed_to_other_roles(postgres):
    url = postgres.new_database()
    open_to_anon = sql("""
        SELECT array_agg(relname::text) FROM pg_class
        WHERE relnamespace = 'public'::regnamespace AND relkind IN ('r', 'S', 'v', 'm', 'p')
            AND (has_table_privilege('anon', oid, 'SELECT, INSERT, UPDATE, DELETE, TRUNCATE')
                OR relkind = 'r' AND NOT relrowsecurity)
    """)
    script(
        url,
        """CREATE ROLE anon;
        ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON TABLES TO anon;
        ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON SEQUENCES TO anon;
        CREATE TABLE theirs (id int)""",
    )
    write(url, migrate.upgrade)
    assert write(url, open_to_anon) == ["theirs"]

    # As an earlier release left them.
    for table in write(url, lambda tx: tx.scalars(text("SELECT relname FROM pg_stat_user_tables"))):
        statements = f"ALTER TABLE {table} DISABLE ROW LEVEL SECURITY; GRANT ALL ON {table} TO anon"
        script(url, statements)
    write(url, migrate.upgrade)
    assert write(url, open_to_anon) == ["theirs"]


def test_missing_rights_and_unknown_options_are_named(postgres, tmp_path):
    url = postgres.new_database()
    script(url, "CREATE ROLE newcomer LOGIN")
    theirs = url.replace("//postgres@", "//newcomer@")
    for set_up in (True, False):
        advice = refusal(theirs, tmp_path, set_up=set_up)
        assert "GRANT USAGE, CREATE ON SCHEMA public TO newcomer" in advice
    script(url, "GRANT USAGE, CREATE ON SCHEMA public TO newcomer")
    write(theirs, migrate.upgrade)
    assert write(theirs, migrate.is_current)
    script(url, "ALTER TABLE alembic_version OWNER TO postgres")
    assert "permission denied" in refusal(theirs, tmp_path)
    assert '"colour"' in refusal(f"{url}?colour=red", tmp_path)


def test_an_outage_is_logged_once_in_a_while():
    async def run():
        async with database(f"postgresql://127.0.0.1:{free_port()}/db") as db:
            writes = [db.write(sql("SELECT 1")) for _ in range(20)]
            return await asyncio.gather(*writes, return_exceptions=True)

    with capture_logs() as lines:
        assert {type(each) for each in asyncio.run(run())} == {Unavailable}
    assert [line["event"] for line in lines] == ["database unavailable"]
