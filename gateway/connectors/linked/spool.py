"""What WhatsApp has handed over and the database does not hold yet: a file for each entry.

The raw *events* are written here before WhatsApp is told that they arrived. The account's process
removes them once `serve` has stored their *updates*. If `serve` cannot do that at once, the updates
replace the events here, and `serve` removes them later. A crash repeats a step, which is harmless.
"""

import errno
import os
import re
import shutil
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import msgspec

from gateway.base import clock, files
from gateway.model.updates import AnyUpdate

UPDATES_PER_FILE = 200
_RESERVE_BYTES = 2_000_000
_ENTRY = re.compile(r"[0-9]{20}-.*\.")
# Kinds beside neonize's own: several events in one file, and a receipt as the log printed it.
BATCH, LOGGED_RECEIPT = 1000, 1001

# A kind, and the bytes.
RawEvent = tuple[int, bytes]


@dataclass(frozen=True)
class SpooledEvent:
    path: Path
    # The steady time in nanoseconds, but always later than the entry before.
    sequence: int
    kind: int
    attempts: int

    @classmethod
    def at(cls, path: Path) -> "SpooledEvent":
        return cls(path, *map(int, path.stem.split("-")))

    @property
    def arrived_at(self) -> int:
        """By the wall clock."""
        return clock.to_wall(min(self.sequence // 1_000_000, clock.steady()))

    def attempted(self) -> "SpooledEvent":
        """Counts on disk, so that an event which kills the process is given up in the end."""
        stem = f"{self.sequence:020d}-{self.kind}-{self.attempts + 1}"
        return self.at(self.path.rename(self.path.with_stem(stem)))


def read_entry(path: Path) -> bytes:
    """A file that cannot be read is renamed, and a note of that is given in its place."""
    try:
        return path.read_bytes()
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EIO, errno.EISDIR):
            raise
        kept = path.rename(path.with_suffix(".unreadable"))
        return f"{kept.name}: {error.strerror}".encode()


def unpack(kind: int, data: bytes) -> list[RawEvent]:
    """The events in an entry. A torn batch stays one event, which nothing can read."""
    if kind == BATCH:
        with suppress(msgspec.DecodeError):
            return msgspec.msgpack.decode(data, type=list[RawEvent])
    return [(kind, data)]


class Spool:
    def __init__(self, account_folder: Path) -> None:
        self._account_folder, self._folder = account_folder, account_folder / "spool"
        self._sequence, self._counting = 0, threading.Lock()

    def open_for_writing(self) -> None:
        self._folder.mkdir(mode=0o700, exist_ok=True)
        for path in self._files(".partial"):
            path.unlink()
        self._sequence = max((int(path.name[:20]) for path in self._files("")), default=0)

    def has_room(self) -> bool:
        return shutil.disk_usage(self._account_folder).free > _RESERVE_BYTES

    def next_sequence(self, count: int = 1) -> int:
        """The first of `count` in a row."""
        with self._counting:
            first = max(self._sequence + 1, clock.steady() * 1_000_000)
            self._sequence = first + count - 1
            return first

    def append(self, kind: int, data: bytes) -> None:
        """Survives a killed process at once. Flushing waits for `keep`, to hold no event up."""
        self._write(f"{self.next_sequence():020d}-{kind}-0.event", data, flush=False)

    def append_flushed(self, events: Sequence[RawEvent], on_readable: Callable[[], None]) -> None:
        """One file, which survives a power cut. It can be read while it is being flushed."""
        kind, data = events[0] if len(events) == 1 else (BATCH, msgspec.msgpack.encode(events))
        name = f"{self.next_sequence(len(events)):020d}-{kind}-0.event"
        partial = self._folder / f"{name}.partial"
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            partial.rename(self._folder / name)
            on_readable()
            files.flush(file.fileno())
        files.flush_to_disk(self._folder)

    def split(self, batch: SpooledEvent, events: Sequence[RawEvent]) -> None:
        """Gives each event a file, and so a count of attempts, of its own."""
        for sequence, (kind, data) in enumerate(events, batch.sequence):
            self._write(f"{sequence:020d}-{kind}-0.event", data, flush=True)
        batch.path.unlink()

    def events(self) -> list[SpooledEvent]:
        return [SpooledEvent.at(path) for path in self._files(".event")]

    def keep(self, sequence: int, updates: Sequence[AnyUpdate]) -> None:
        for start in range(0, len(updates), UPDATES_PER_FILE):
            data = msgspec.json.encode(updates[start : start + UPDATES_PER_FILE])
            self._write(f"{sequence:020d}-{start:09d}.json", data, flush=True)

    def update_files(self) -> list[Path]:
        return self._files(".json")

    def _files(self, suffix: str) -> list[Path]:
        """Those with any suffix, for an empty one."""
        try:
            names = os.listdir(self._folder)  # noqa: PTH208 (`glob` takes several times as long)
        except FileNotFoundError:
            return []
        return [self._folder / n for n in sorted(names) if n.endswith(suffix) and _ENTRY.match(n)]

    def _write(self, name: str, data: bytes, *, flush: bool) -> None:
        partial = self._folder / f"{name}.partial"
        with partial.open("wb") as file:
            file.write(data)
            if flush:
                file.flush()
                files.flush(file.fileno())
        partial.rename(self._folder / name)
