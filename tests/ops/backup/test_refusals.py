"""What backup and restore refuse, and that a refusal leaves everything as it was."""

import gzip
import io
import os
import random
import sqlite3
import tarfile
import unicodedata
import zlib
from contextlib import closing, suppress

import pytest

from gateway.base.errors import StartupError
from gateway.base.settings import parse_settings
from gateway.ops.backup.encryption import CHUNK_BYTES, MAGIC, Decrypting, Encrypting, InvalidTag
from gateway.ops.backup.importer import restore

ACCOUNT = "acc_" + "0" * 26


@pytest.fixture
def refusal(tmp_path):
    """Restores these bytes, and gives the error."""
    home = tmp_path / "home"
    home.mkdir()

    def attempt(content, passphrase=None, leaves=(), **env):
        (tmp_path / "backup").write_bytes(content)
        settings = parse_settings({"GATEWAY_DATA_DIR": str(home / "data"), **env})
        with (tmp_path / "backup").open("rb") as source, pytest.raises(StartupError) as raised:
            restore(settings, source, passphrase, lambda *progress: None)
        assert sorted(path.name for path in home.rglob("*")) == [*leaves]
        return str(raised.value)

    umask = os.umask(0o022)
    yield attempt
    os.umask(umask)


def repacked(backup, *more, **replaced):
    """With further members, and other content for some names. None leaves a member out."""
    packed = io.BytesIO()
    with tarfile.open(backup) as source, tarfile.open(fileobj=packed, mode="w:gz") as target:
        for member in source:
            content = replaced.get(member.name.split(".")[0], source.extractfile(member).read())
            if content is not None:
                member.size = len(content)
                target.addfile(member, io.BytesIO(content))
        for member in more:
            target.addfile(member)
    return packed.getvalue()


def encrypted(content, passphrase):
    sealed = io.BytesIO()
    stream = Encrypting(sealed, passphrase)
    stream.write(content)
    stream.finish()
    return sealed.getvalue()


def unpacks_alike(one, other):
    """As when a flipped distance points to another run of zeros."""
    with suppress(OSError, EOFError, zlib.error):
        return gzip.decompress(one) == gzip.decompress(other)


def test_damage_anywhere_is_found_before_anything_is_written(backup_of_shared, refusal):
    whole, luck = backup_of_shared.read_bytes(), random.Random(9)
    # The gzip header's time and name are outside its checksum, and are not used.
    for at in [*luck.sample(range(40, len(whole)), 25), *range(len(whole) - 8, len(whole))]:
        flipped = whole[:at] + bytes([whole[at] ^ 0xFF]) + whole[at + 1 :]
        assert unpacks_alike(flipped, whole) or "damaged" in refusal(flipped), at
        assert "damaged" in refusal(whole[:at]), at
    for other in (b"", b"SQLite format 3\0"):
        assert "not a backup" in refusal(other)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("../outside", tarfile.REGTYPE),
        (f"media/{ACCOUNT}/../../../outside", tarfile.REGTYPE),
        (f"accounts/{ACCOUNT}/..", tarfile.REGTYPE),
        ("{home}/outside", tarfile.REGTYPE),
        ("gateway.db", tarfile.REGTYPE),
        ("gateway.db-wal", tarfile.REGTYPE),
        (f"accounts/{ACCOUNT}/store.db", tarfile.SYMTYPE),
        (f"accounts/{ACCOUNT}/store.db", tarfile.LNKTYPE),
        (f"media/{ACCOUNT}/med_1", tarfile.FIFOTYPE),
    ],
)
def test_odd_members(backup_of_shared, refusal, tmp_path, name, kind):
    member = tarfile.TarInfo(name.format(home=tmp_path / "home"))
    member.type, member.linkname = kind, "../../../outside"
    assert "damaged" in refusal(repacked(backup_of_shared, member))


def test_missing_parts_a_later_release_and_another_key(backup_of_shared, refusal, tmp_path):
    for part in ("manifest", "secret", "gateway"):
        assert "damaged" in refusal(repacked(backup_of_shared, **{part: None}))
    later = b'{"format": 2, "version": "9.0", "created_at": 0}'
    assert "release 9.0" in refusal(repacked(backup_of_shared, manifest=later))
    assert "Unset it" in refusal(backup_of_shared.read_bytes(), GATEWAY_SECRET_KEY="x" * 32)

    with tarfile.open(backup_of_shared) as source:
        (tmp_path / "later.db").write_bytes(source.extractfile("gateway.db").read())
    with closing(sqlite3.connect(tmp_path / "later.db")) as db, db:
        db.execute("UPDATE alembic_version SET version_num = '9999'")
    content = repacked(backup_of_shared, gateway=(tmp_path / "later.db").read_bytes())
    assert "newer than this program" in refusal(content, leaves=["data", "serve.lock"])


def test_a_missing_or_wrong_passphrase(backup_of_shared, refusal):
    content = encrypted(backup_of_shared.read_bytes(), "the right one")
    assert "GATEWAY_BACKUP_PASSPHRASE" in refusal(content)
    assert "passphrase is wrong" in refusal(content, "the wrong one")


@pytest.mark.slow
def test_encrypted_chunks_cannot_be_cut_off_swapped_or_added_to():
    plain = random.Random(1).randbytes(3 * CHUNK_BYTES)
    sealed, start, size = encrypted(plain, "café"), len(MAGIC) + 16, CHUNK_BYTES + 16
    head, chunks = (
        sealed[:start],
        [sealed[at : at + size] for at in range(start, len(sealed), size)],
    )

    def opened(*parts):
        typed_otherwise = unicodedata.normalize("NFD", "café")
        return Decrypting(io.BytesIO(head + b"".join(parts)), typed_otherwise).read(1 << 20)

    assert opened(*chunks) == plain
    for parts in (chunks[:2], [chunks[0], chunks[2], chunks[1], chunks[3]], [*chunks, b"x"]):
        with pytest.raises(InvalidTag):
            opened(*parts)


def test_neither_command_overwrites_what_it_should_not(gateway, backup_of_shared, tmp_path):
    assert "is not empty" in gateway.cli("restore", backup_of_shared).stderr
    (notes := tmp_path / "notes.txt").write_text("mine")
    assert "is not a backup" in gateway.cli("backup", notes).stderr
    assert notes.read_text() == "mine"

    (nightly := tmp_path / "nightly").write_bytes(earlier := backup_of_shared.read_bytes())
    failed = gateway.cli("backup", nightly, GATEWAY_SECRET_KEY="x" * 32)
    assert (failed.returncode, nightly.read_bytes()) == (1, earlier)
    assert "secret key is not the one" in failed.stderr
    assert "not encrypted" in gateway.cli("backup", nightly).stderr
    assert nightly.read_bytes() != earlier and nightly.stat().st_mode & 0o777 == 0o600
    assert sorted(path.name for path in tmp_path.iterdir()) == ["nightly", "notes.txt"]
