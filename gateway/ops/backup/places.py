"""Where backups are kept by installation id: a folder, or the bucket."""

import asyncio
import hashlib
import re
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING

from gateway.base import clock
from gateway.base.errors import StartupError
from gateway.base.program import COMMAND
from gateway.base.settings import Settings
from gateway.ops.backup.exporter import backup_file

if TYPE_CHECKING:
    from gateway.base.bucket import Bucket, Stored

# Reads a backup through. Raises StartupError.
Check = Callable[[IO[bytes]], object]
_NAME = re.compile(r"wa-gateway-\d{8}-\d{6}\.tar\.gz(\.enc)?")


def new_name(passphrase: str | None) -> str:
    ending = "tar.gz.enc" if passphrase else "tar.gz"
    return time.strftime(f"wa-gateway-%Y%m%d-%H%M%S.{ending}", time.gmtime())


class Folder:
    def __init__(self, root: Path, installation_id: str) -> None:
        self._folder = root / installation_id

    def address(self, name: str) -> str:
        return str(self._folder / name)

    @contextmanager
    def new(self, name: str, check: Check) -> Iterator[IO[bytes]]:
        """The backup gets its name only once it is whole and has passed `check`."""
        self._folder.mkdir(parents=True, exist_ok=True)
        for left in self._folder.glob("wa-gateway-*.partial"):
            left.unlink()
        with backup_file(self._folder / name) as file:
            yield file
            file.flush()
            check(file)

    def remove_older(self, newest: str, keep: int) -> None:
        names = [path.name for path in self._folder.iterdir() if _NAME.fullmatch(path.name)]
        # A name after the newest is from before the clock was set back, and must not stay for ever.
        names.sort(key=lambda name: (name <= newest, name))
        for name in _beyond(names, newest, keep):
            (self._folder / name).unlink()


class InBucket:
    def __init__(self, settings: Settings, installation_id: str) -> None:
        self._settings, self._bucket = settings, _bucket(settings)
        self._installation_id = installation_id
        asyncio.run(self._bucket.check())  # Wrong settings show before the work.

    def address(self, name: str) -> str:
        return f"s3:{self._key(name)}"

    @contextmanager
    def new(self, name: str, check: Check) -> Iterator[IO[bytes]]:
        with tempfile.TemporaryFile(dir=self._settings.data_dir) as file:
            yield file
            file.flush()
            check(file)
            asyncio.run(self._upload(self._key(name), file))

    def remove_older(self, newest: str, keep: int) -> None:
        keys = [each.key for each in asyncio.run(_backups(self._bucket, self._installation_id))]
        asyncio.run(self._bucket.delete(_beyond(keys, self._key(newest), keep)))

    async def _upload(self, key: str, file: IO[bytes]) -> None:
        file.seek(0)
        await self._bucket.write(key, file)
        stored = hashlib.sha256()
        async for chunk in await self._bucket.read(key):
            stored.update(chunk)
        file.seek(0)
        if stored.digest() != hashlib.file_digest(file, "sha256").digest():  # type: ignore[arg-type]
            await self._bucket.delete([key])
            raise StartupError("The bucket gave back other bytes than it was given.")

    def _key(self, name: str) -> str:
        return f"{self._installation_id}/backups/{name}"


@contextmanager
def from_bucket(settings: Settings, wanted: str) -> Iterator[IO[bytes]]:
    """The newest backup that has `wanted` as its key, its name or its installation's id."""
    bucket = _bucket(settings)
    key = asyncio.run(_choose(bucket, wanted))
    settings.data_dir.mkdir(parents=True, exist_ok=True)
    # Not in /tmp, which may be small and in memory.
    with tempfile.TemporaryFile(dir=settings.data_dir) as file:
        asyncio.run(bucket.copy_to(key, file))
        file.flush()
        yield file


async def _choose(bucket: "Bucket", wanted: str) -> str:
    fitting: defaultdict[str, list[Stored]] = defaultdict(list)
    wanted = wanted.strip("/")
    named = [wanted.partition("/")[0]] if re.match(r"comp_\w+(/|$)", wanted) else None
    for folder in named or [
        each for each in await bucket.top_folders() if each.startswith("comp_")
    ]:
        for each in await _backups(bucket, folder):
            if wanted in ("", folder, each.key, each.key.rpartition("/")[2]):
                fitting[folder].append(each)
    if not fitting:
        what = f"no backup called {wanted}" if wanted else "no backup"
        raise StartupError(f"The bucket holds {what}. Check the name, and GATEWAY_S3_BUCKET.")
    if len(fitting) > 1:
        lines = "".join(
            f"  s3:{its[-1].key}\n    {its[-1].size:,} bytes; the newest of {len(its)}, "
            f"which began on {clock.iso(its[0].written_at)[:10]}\n"
            for its in fitting.values()
        )
        raise StartupError(
            f"The bucket holds backups of {len(fitting)} installations. A new, empty gateway makes "
            f"a small one of its own.\n{lines}Name one: `{COMMAND} restore s3:NAME`."
        )
    return fitting.popitem()[1][-1].key


async def _backups(bucket: "Bucket", installation_id: str) -> "list[Stored]":
    """Oldest first, by the bucket's clock: a name may come from a wrong one."""
    found = [each async for some in bucket.listed(f"{installation_id}/backups") for each in some]
    ours = [each for each in found if _NAME.fullmatch(each.key.rpartition("/")[2])]
    return sorted(ours, key=lambda each: (each.written_at, each.key))


def _beyond(oldest_first: list[str], newest: str, keep: int) -> list[str]:
    return [each for each in reversed(oldest_first) if each != newest][keep - 1 :]


def _bucket(settings: Settings) -> "Bucket":
    if settings.s3 is None:
        raise StartupError(
            "Set GATEWAY_S3_ENDPOINT, GATEWAY_S3_BUCKET, GATEWAY_S3_ACCESS_KEY and "
            "GATEWAY_S3_SECRET_KEY. For a file of this name, write ./s3."
        )
    from gateway.base.bucket import Bucket

    return Bucket(settings.s3)


def danger_of(settings: Settings, path: Path) -> str | None:
    """Why a backup there would be lost together with the data, or sooner."""
    path, kinds = path.resolve(), {}
    if path.is_relative_to(settings.data_dir):
        return "in the data folder"
    with suppress(OSError):
        for _, mounted_at, kind, *_ in map(
            str.split, Path("/proc/mounts").read_text().splitlines()
        ):
            kinds[Path(mounted_at.replace(r"\040", " "))] = kind
    nearest = next((kinds[each] for each in path.parents if each in kinds), None)
    return "in memory" if nearest in ("tmpfs", "ramfs") else None
