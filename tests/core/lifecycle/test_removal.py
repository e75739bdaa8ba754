"""Files and rows go after a recorded deletion, and for no other reason."""

import os
import shutil
import sqlite3
from contextlib import closing

import pytest

from tests.support.media_files import encoded
from tests.support.storage import all_rows
from tests.support.waiting import wait_for


def give_file(account):
    return account.receive(None, type="document", media=encoded(b"x", filename="a.txt"))["media"]


@pytest.mark.slow
def test_a_deletion_outlives_a_crash_and_an_older_database_deletes_nothing(new_gateway, tmp_path):
    gateway = new_gateway(GATEWAY_DATABASE_URL=None).start()
    kept, deleted, database = gateway.account(), gateway.account(), gateway.data / "gateway.db"
    link = give_file(deleted)["url"]
    with closing(sqlite3.connect(database)) as db:
        db.execute("VACUUM INTO ?", [str(tmp_path / "older.db")])
    newer = gateway.account()
    files = [gateway.data / "media" / each.id / give_file(each)["id"] for each in (kept, newer)]
    gateway.stop()
    for path in gateway.data.glob("gateway.db*"):
        path.unlink()
    shutil.copy(tmp_path / "older.db", database)
    with closing(sqlite3.connect(database)) as db, db:
        rows = [(deleted.id, str(number).encode(), 1 << 50) for number in range(30_000)]
        db.executemany(
            "INSERT INTO seen_updates (account_id, digest, created_at) VALUES (?, ?, ?)", rows
        )
    files.append(gateway.data / "accounts" / newer.id / "store.db")
    draft = files[0].with_name("draft_old")
    for path in (*files, draft):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
        os.utime(path, (0, 0))

    gateway.start()
    wait_for(lambda: not draft.exists(), "the sweep")
    gateway.delete(deleted.path)
    gateway.refused(404, "GET", deleted.path)
    gateway.refused(404, "GET", link)
    assert [each["id"] for each in gateway.get("/v1/accounts")["data"]] == [kept.id]
    gateway.kill()
    gateway.start()

    wait_for(lambda: len(all_rows(gateway)["accounts"]) == 1, "the removal")
    assert not any(all_rows(gateway)[name] for name in ("seen_updates", "messages", "media"))
    assert not (gateway.data / "media" / deleted.id).exists()
    assert all(path.exists() for path in files)
    assert "the database does not know: 4" in " ".join(gateway.cli("doctor").stdout.split())
