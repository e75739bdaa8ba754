"""Files under the media folder: a folder for each account, and a file for each id."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from gateway.base.errors import TooLarge
from gateway.base.files import flush_to_disk, writing_to
from gateway.base.ids import new_id
from gateway.base.settings import Settings
from gateway.model.media import Preview

CHUNK_BYTES = 1 << 18
_HEAD_BYTES = 2048


@dataclass
class Draft:
    """A file that is being written, and has no row yet."""

    path: Path
    max_bytes: int
    mime_type: str | None = None
    filename: str | None = None
    preview: Preview | None = None

    @property
    def size(self) -> int:
        return self.path.stat().st_size

    def head(self) -> bytes:
        with self.path.open("rb") as file:
            return file.read(_HEAD_BYTES)

    def append(self, data: bytes | bytearray) -> None:
        """Blocks. Raises TooLarge."""
        with self.path.open("ab") as file:
            if file.tell() + len(data) > self.max_bytes:
                raise too_large(self.max_bytes)
            file.write(data)

    def become(self, path: Path) -> None:
        """Blocks until the file is on disk under its lasting name."""
        flush_to_disk(self.path)
        self.path.replace(path)
        flush_to_disk(path.parent)


def path_of(settings: Settings, account_id: str, media_id: str) -> Path:
    return settings.media_dir / account_id / media_id


@contextmanager
def new_draft(settings: Settings, account_id: str) -> Iterator[Draft]:
    """An empty file, which is deleted after the block unless it has `become` a lasting one."""
    path = path_of(settings, account_id, new_id("draft"))
    with writing_to("media", settings.media_dir):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
        try:
            yield Draft(path, settings.media_max_size)
        finally:
            path.unlink(missing_ok=True)


def too_large(max_bytes: int) -> TooLarge:
    limit = f"A file can be {in_words(max_bytes)} at most (GATEWAY_MEDIA_MAX_SIZE)."
    return TooLarge("media", f"{limit} Send a smaller one.")


def in_words(size: int) -> str:
    unit, name = (1 << 20, "MB") if size >= 1 << 20 else (1 << 10, "KB")
    return f"{round(size / unit, 1):g} {name}"
