"""A data folder starts with its own database alone, and a refused start changes nothing."""

import asyncio
import shutil
import sqlite3
from contextlib import closing

import pytest
from click.testing import CliRunner
from sqlalchemy import inspect

from gateway.base.errors import StartupError
from gateway.base.keys import Keys
from gateway.base.settings import parse_settings
from gateway.cli import move
from gateway.db.facts import MOVED_TO, MOVING_TO, delete_facts
from gateway.db.postgres import PostgresDatabase
from gateway.ops.binding import ID_FILE, MEDIA_FILES, id_in_sqlite
from gateway.ops.installation import connect, open_database
from tests.db.make_release_fixture import RELEASES, SETTINGS

KEY = {"GATEWAY_SECRET_KEY": SETTINGS["GATEWAY_SECRET_KEY"]}
OTHER_BOXES = {"GATEWAY_REDIS_URL": "redis://127.0.0.1:9"}


def settings_for(folder, url="", **env):
    return parse_settings({"GATEWAY_DATA_DIR": str(folder), "GATEWAY_DATABASE_URL": url, **env})


def start(folder, url="", work=lambda tx: None, options=None, **env):
    """As `serve` opens it, unless there are `options`."""

    async def run():
        settings = settings_for(folder, url, **KEY | env)
        async with open_database(settings, **options or {"set_up": True}) as db:
            await db.write(work)

    folder.mkdir(exist_ok=True)
    asyncio.run(run())


def refused(folder, url="", **more):
    def files():
        found = (path for path in folder.parent.rglob("*") if path.is_file())
        return {path: path.read_bytes() for path in found if ".db-" not in path.name}

    before = files()
    with pytest.raises(StartupError) as refusal:
        start(folder, url, **more)
    assert files() == before
    return str(refusal.value)


@pytest.fixture
def released(tmp_path):
    """A folder of release 0.1.0, with no id. The URL is that of its database, kept outside it."""
    folder, path = tmp_path / "data", tmp_path / "outside.db"
    shutil.unpack_archive(RELEASES / "backup-0.1.0.tar.gz", folder)
    (folder / "gateway.db").rename(path)
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA journal_mode = WAL")
    return folder, f"sqlite:///{path}"


@pytest.mark.parametrize("upgraded", [False, True])
def test_each_wrong_half_is_refused(upgraded, released, tmp_path):
    (folder, url), other_url = released, f"sqlite:///{tmp_path}/other.db"
    start(tmp_path / "other", other_url)
    if upgraded:
        start(folder, url)

    assert "GATEWAY_DATABASE_URL is not set" in refused(folder)
    assert "typo.db is missing" in refused(folder, f"sqlite:///{tmp_path}/typo.db")
    said = refused(folder, other_url)
    assert str(folder) in said and "other.db" in said
    assert "belongs to installation" in refused(tmp_path / "other", url)
    assert "lacks the files" in refused(tmp_path / "unmounted", url)
    assert f"has no {ID_FILE}" in refused(tmp_path / "unmounted", other_url)

    start(folder, url)
    ours = id_in_sqlite(tmp_path / "outside.db")
    assert (folder / ID_FILE).read_text().strip() == ours
    assert f"write {ours} into" in refused(tmp_path / "lost", url)
    (tmp_path / "lost" / ID_FILE).write_text(ours)
    start(tmp_path / "lost", url)


@pytest.mark.parametrize("name", ["secret.key", "serve.lock", "media/acc_1/med_1", ID_FILE])
def test_any_trace_of_use_keeps_a_new_database_from_being_made(name, tmp_path):
    path = tmp_path / "data" / name
    path.parent.mkdir(parents=True)
    path.write_text("x" * 32)
    assert "belongs to an installation" in refused(tmp_path / "data", GATEWAY_SECRET_KEY="")


def move_database(folder, *arguments):
    env = {"GATEWAY_DATA_DIR": str(folder), "GATEWAY_DATABASE_URL": "", **KEY}
    return CliRunner().invoke(move.move_database, arguments, env=env)


@pytest.fixture
def movable(released, tmp_path):
    (tmp_path / "outside.db").rename(released[0] / "gateway.db")
    start(released[0])
    return released[0]


@pytest.mark.slow
def test_other_boxes_share_only_what_they_need(movable, postgres, tmp_path):
    url, empty = postgres.new_database(), postgres.new_database()
    assert "is empty" in refused(movable, empty)

    async def tables():
        db = connect(settings_for(movable, empty), Keys("key"))
        try:
            return await db.read(lambda tx: inspect(tx.connection).get_table_names())
        finally:
            await db.aclose()

    assert asyncio.run(tables()) == []
    assert "Copied" in move_database(movable, url).output
    box, worker = tmp_path / "box", {"options": {"needs": MEDIA_FILES}, **OTHER_BOXES}
    start(box, url, options={"needs": ()})
    assert "media/acc_" in refused(box, url, **worker)
    (box / "media").symlink_to(movable / "media")
    start(box, url, **worker)
    assert "accounts/acc_" in refused(box, url, **OTHER_BOXES)
    (box / "accounts").symlink_to(movable / "accounts")
    start(box, url, **OTHER_BOXES)

    # As release 0.1.0 left the file after a move.
    unmark = lambda tx: delete_facts(tx, MOVED_TO, MOVING_TO)  # noqa: E731
    start(movable, work=unmark, options={"even_if_moved": True})
    start(movable, url)
    assert "was moved to" in refused(movable)


@pytest.mark.parametrize("committed", [False, True])
@pytest.mark.slow
def test_a_move_that_is_cut_off_never_leaves_two_to_serve(
    committed, movable, postgres, monkeypatch
):
    url, commit = postgres.new_database(), PostgresDatabase._commit
    assert "cannot be used" in move_database(movable, f"{url}_typo").output
    start(movable)

    async def cut_off(db, run, flush):
        def roll_back(tx):
            run(tx)
            raise RuntimeError

        await commit(db, run if committed else roll_back, flush)
        raise RuntimeError

    with monkeypatch.context() as patch:
        patch.setattr(PostgresDatabase, "_commit", cut_off)
        assert isinstance(move_database(movable, url).exception, RuntimeError)
    assert "was interrupted" in refused(movable)

    assert move_database(movable, url).exit_code == 0
    assert f"was moved to {url}" in refused(movable)
    assert "was moved to" in move_database(movable, postgres.new_database()).output
    start(movable, url)
    assert move_database(movable, "--undo").exit_code == 0
    start(movable)
