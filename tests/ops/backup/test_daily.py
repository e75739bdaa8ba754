"""The daily backup into a folder, and the places that are not safe."""

import pytest

from gateway.base import clock
from gateway.base.errors import StartupError
from gateway.base.settings import parse_settings
from gateway.ops.backup import daily, places
from tests.support.memory import Memory
from tests.support.waiting import wait_for

OLD = [f"wa-gateway-2020010{day}-000000.tar.gz" for day in (1, 2, 3)]


def test_it_is_due_at_once_then_daily_and_soon_after_a_failure(monkeypatch, tmp_path):
    with Memory.opened(monkeypatch, GATEWAY_BACKUP_TO=str(tmp_path)) as memory:
        for fault, wait in ((None, clock.DAY), ("Full", 15 * clock.MINUTE)):
            assert daily._claim(memory.tx) and not daily._claim(memory.tx)
            daily._record(memory.tx, fault)
            assert [each.cause for each in daily.backup_problems(memory.tx)] == [fault] * bool(
                fault
            )
            memory.wait(wait - 1)
            assert not daily._claim(memory.tx)
            memory.wait(1)


def test_only_a_checked_backup_gets_a_name_and_only_our_own_old_ones_go(tmp_path):
    def refuse(file):
        raise StartupError("Damaged")

    for owner in ("comp_ours", "comp_other"):
        (tmp_path / owner).mkdir()
        for name in (*OLD, "notes.txt"):
            (tmp_path / owner / name).touch()
    place, before = places.Folder(tmp_path, "comp_ours"), set(tmp_path.glob("*/*"))
    with pytest.raises(StartupError), place.new(places.new_name(None), refuse):
        pass
    assert set(tmp_path.glob("*/*")) == before
    place.remove_older(OLD[0], keep=2)  # A wrong clock gave the newest the oldest name.
    assert before - set(tmp_path.glob("*/*")) == {tmp_path / "comp_ours" / OLD[1]}


def test_a_backup_named_by_a_clock_that_was_ahead_does_not_stay(tmp_path):
    for name in (*OLD, "wa-gateway-20990101-000000.tar.gz"):
        (tmp_path / name).touch()
    places.Folder(tmp_path.parent, tmp_path.name).remove_older(OLD[2], keep=2)
    assert sorted(path.name for path in tmp_path.iterdir()) == OLD[1:]


def test_a_place_that_lets_no_backup_go_gets_only_one_a_day(monkeypatch, tmp_path):
    with Memory.opened(monkeypatch, GATEWAY_BACKUP_TO=str(tmp_path)) as memory:
        daily._record(memory.tx, f"{daily.OLDER_ONES_STAY} Access denied.")
        (problem,) = daily.backup_problems(memory.tx)
        assert problem.summary == "Old backups cannot be removed"
        memory.wait(clock.DAY - 1)
        assert not daily._claim(memory.tx)


@pytest.mark.parametrize(
    ("given", "named"),
    [
        ({"GATEWAY_BACKUP_TO": "S3"}, "GATEWAY_S3_BUCKET(?s:.*)PASSPHRASE"),
        ({"GATEWAY_BACKUP_TO": "s3://bucket"}, "just s3"),
        ({"GATEWAY_BACKUP_TO": "s3/backups"}, "just s3"),
        ({"GATEWAY_BACKUP_TO": "Off"}, "leave it empty"),
        ({"GATEWAY_BACKUP_TO": "me@nas:/backups"}, "on this machine"),
        ({"GATEWAY_BACKUP_TO": "$HOME/backups"}, "full path"),
        ({"GATEWAY_BACKUP_TO": "~no-such-user/backups"}, "no folder"),
        ({"GATEWAY_MEDIA_STORE": "s3"}, "GATEWAY_S3_ENDPOINT"),
        ({"GATEWAY_BACKUP_KEEP": "0"}, "from 1"),
        ({"GATEWAY_DOMAIN": "https://wa.example.com/"}, "name alone"),
    ],
)
def test_settings_that_cannot_work_are_refused(given, named):
    with pytest.raises(StartupError, match=named):
        parse_settings(given)


@pytest.mark.slow
def test_a_failure_shows_until_the_settings_are_mended(new_gateway, tmp_path):
    (tmp_path / "file").touch()
    gateway = new_gateway(GATEWAY_BACKUP_TO=str(tmp_path / "file")).start()
    wait_for(lambda: "daily backup failed. " in gateway.cli("doctor").stdout)
    assert gateway.cli("backup", f"{gateway.data}/backups/").returncode == 0
    assert list(gateway.data.glob("backups/wa-gateway-*"))
    said = " ".join(gateway.cli("doctor").stdout.split())
    assert "Not a directory" in said and "lies only in the data folder" in said
    gateway.stop()
    gateway.env["GATEWAY_BACKUP_TO"] = str(tmp_path / "backups")
    gateway.start()
    wait_for(lambda: list(tmp_path.glob("backups/comp_*/*.tar.gz")))
    wait_for(
        lambda: (
            "The latest is from" in (said := gateway.cli("doctor").stdout) and "daily" not in said
        )
    )
