"""Looks into a file, as a child process: `python -m gateway.core.media.inspector TASK FILE [OUT]`.

It prints its result as JSON, or exits with an error. FFmpeg and libmagic are large, and they parse
what strangers made, so they stay out of `serve`.
"""

import resource
import signal
import sys
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, NoReturn

import msgspec

from gateway.model.media import Preview

if TYPE_CHECKING:
    from av.container import InputContainer
    from av.video.frame import VideoFrame

SECONDS = {"type": 10, "preview": 20, "voice": 100}

# Self-contained formats alone. A playlist (hls, concat, dash) would name other files and URLs.
_FORMATS = (
    "aac,aiff,amr,asf,avi,caf,flac,matroska,mov,mp3,mpeg,ogg,wav,"
    "gif,bmp_pipe,jpeg_pipe,png_pipe,webp_pipe"
)
_MOST_PIXELS = str(120_000_000)
_MOST_MEMORY = 3 << 30
_THUMBNAIL_PIXELS = 72
_OPUS_RATE, _OPUS_BITS_A_SECOND = 48_000, 32_000


def find_type(path: Path) -> str:
    import pylibmagic  # noqa: F401 (it must come first: it tells `magic` where the library is)

    # isort: split
    import magic

    return str(magic.from_file(str(path), mime=True))


def find_preview(path: Path) -> Preview:
    with path.open("rb") as file, _open(file) as source:
        preview = Preview()
        if source.streams.audio or (source.duration or 0) > 100_000:
            preview.seconds = max(round((source.duration or 0) / 1e6), 1)
        for stream in source.streams.video[:1]:
            stream.codec_context.options = {"max_pixels": _MOST_PIXELS}
            stream.codec_context.thread_count = 1
            for frame in source.decode(stream):
                preview.width, preview.height = frame.width, frame.height
                if frame.rotation % 180:
                    preview.width, preview.height = frame.height, frame.width
                preview.thumbnail = _thumbnail(frame)
                break
        return preview


def write_voice_note(path: Path, target: Path) -> Preview:
    """Mono Opus in Ogg, the one form that every phone plays as a voice note."""
    import av

    with (
        path.open("rb") as file,
        _open(file) as source,
        av.open(str(target), "w", format="ogg") as output,
    ):
        options = {"application": "voip", "compression_level": "5"}
        stream = output.add_stream("libopus", _OPUS_RATE, options, layout="mono")
        stream.bit_rate = _OPUS_BITS_A_SECOND
        seconds = 0.0
        for frame in source.decode(source.streams.audio[0]):
            seconds += frame.samples / frame.sample_rate
            frame.pts = None
            output.mux(stream.encode(frame))
        output.mux(stream.encode(None))
    if not seconds:
        sys.exit("The file holds no sound.")
    return Preview(seconds=max(round(seconds), 1))


def _open(file: BinaryIO) -> "InputContainer":
    import av

    def refuse(url: str, flags: int, options: dict[str, str]) -> NoReturn:
        raise PermissionError("The file refers to another.")

    limits = {"format_whitelist": _FORMATS, "protocol_whitelist": "none"}
    return av.open(
        file,
        "r",
        container_options=limits,
        options={"max_pixels": _MOST_PIXELS},
        io_open=refuse,
        metadata_errors="ignore",
    )


def _thumbnail(frame: "VideoFrame") -> bytes:
    import av
    from av.filter import Graph

    scale = min(_THUMBNAIL_PIXELS / max(frame.width, frame.height), 1)
    width, height = (max(round(side * scale), 2) for side in (frame.width, frame.height))
    small: Any = frame.reformat(width, height, "yuvj444p")
    if turns := round(frame.rotation / 90) % 4:
        graph = Graph()
        start = graph.add_buffer(
            width=width, height=height, format=small.format, time_base=Fraction(1)
        )
        steps = [graph.add("transpose", "cclock") for _ in range(turns)]
        graph.link_nodes(start, *steps, graph.add("buffersink")).configure()
        graph.vpush(small)
        small = graph.vpull()
    encoder = av.CodecContext.create("mjpeg", "w")
    encoder.width, encoder.height, encoder.pix_fmt = small.width, small.height, small.format.name
    encoder.time_base, encoder.thread_count, small.pts = Fraction(1), 1, None
    return b"".join(map(bytes, [*encoder.encode(small), *encoder.encode(None)]))


def main(task: str, *paths: str) -> None:
    # The default action ends the process, even inside FFmpeg and with the parent gone.
    signal.alarm(SECONDS[task])
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY, _MOST_MEMORY))
    tasks: dict[str, Any] = {"type": find_type, "preview": find_preview, "voice": write_voice_note}
    sys.stdout.buffer.write(msgspec.json.encode(tasks[task](*map(Path, paths))))


if __name__ == "__main__":
    main(*sys.argv[1:])
