"""Opens sound and video with FFmpeg, and keeps a conversion within its length and time."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn

import av
from av.container import InputContainer
from av.stream import Disposition
from av.video.stream import VideoStream

from gateway.core.media.formats.problems import Refused, TooLong, Unreadable

# Self-contained formats alone. A playlist (hls, concat, dash) would name other files and URLs.
_FORMATS = "aac,aiff,amr,asf,avi,caf,flac,flv,matroska,mov,mp3,mpeg,mpegts,ogg,wav"
DECODING = {"max_pixels": str(8192 * 4352)}
# The child process is ended a little later.
_SECONDS_OF_WORK, _SECONDS_TO_JUDGE = 90, 15


@contextmanager
def opened(path: Path) -> Iterator[InputContainer]:
    """Raises Unreadable, also for FFmpeg's errors in the block."""

    def refuse(url: str, flags: int, options: dict[str, str]) -> NoReturn:
        raise Unreadable("The file refers to another.")

    limits = {"format_whitelist": _FORMATS, "protocol_whitelist": "none"}
    try:
        with (
            path.open("rb") as file,
            av.open(
                file,
                "r",
                container_options=limits,
                options=DECODING,
                io_open=refuse,
                metadata_errors="ignore",
            ) as source,
        ):
            yield source
    except av.FFmpegError as error:
        raise Unreadable from error


def length_of(source: InputContainer) -> float:
    """In seconds. Zero if the file does not say, as a browser's recording does not."""
    return max(source.duration or 0, 0) / av.time_base


def whole_seconds(length: float) -> int:
    return max(round(length), 1)


def films_in(source: InputContainer) -> list[VideoStream]:
    """Without an album's cover."""
    return [s for s in source.streams.video if not s.disposition & Disposition.attached_pic]


def brand_of(source: InputContainer) -> str | None:
    """Tells MP4, 3GPP and QuickTime apart, which FFmpeg reads as one format."""
    if "mp4" not in source.format.name:
        return None
    brand = source.metadata.get("major_brand", "qt")
    return "mov" if brand.startswith("qt") else "3gp" if brand.startswith("3g") else "mp4"


def bits_a_second(max_bytes: int, length: float) -> int:
    """The most that keeps a file within `max_bytes`, with room for the container."""
    return int(max_bytes * 8 * 0.88 / max(length, 1))


class Progress:
    """Refuses as soon as it is clear that the work would not end in time."""

    def __init__(self, length: float, longest: int) -> None:
        self._length, self._longest, self._began = length, longest, time.monotonic()
        self.reach(length)

    def reach(self, position: float) -> None:
        if position > self._longest:
            raise TooLong(f"It is too long to convert: over {self._longest / 60:g} minutes.")
        spent = time.monotonic() - self._began
        expected = spent * max(self._length / max(position, 0.1), 1)
        if spent > _SECONDS_TO_JUDGE and expected > _SECONDS_OF_WORK:
            raise Refused(f"It is too long to convert within {_SECONDS_OF_WORK} s on this server.")
