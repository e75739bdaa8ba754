"""Reads and converts files, as a child process: `python -m gateway.core.media.inspector TASK …`.

It prints its result as JSON, or exits with an error. FFmpeg, Pillow and libmagic are large, and
they parse what strangers made, so they stay out of `serve`. Each task loads only what it needs.
"""

import io
import resource
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import msgspec

from gateway.core.media.formats.problems import Refused, TooLong, Unreadable
from gateway.model.media import Fitted, Speech, Wanted

SECONDS = {
    "type": 10,
    "look": 20,
    "picture": 40,
    "jpeg": 20,
    "square": 20,
    "convert": 100,
    "speech": 100,
}

_MOST_MEMORY = 3 << 30


def find_type(path: Path) -> str:
    import pylibmagic  # noqa: F401 (it must come first: it tells `magic` where the library is)

    # isort: split
    import magic

    return str(magic.from_file(str(path), mime=True))


def fit_picture(path: Path, target: Path, wanted: Wanted) -> Fitted:
    from gateway.core.media.formats import pictures

    with pictures.opened(path) as image:
        if wanted.kind == "sticker":
            return pictures.fit_sticker(image, path, target, wanted)
        if wanted.kind == "video" and not pictures.moves(image):
            raise Refused('The file is a still picture, for "type": "image".')
        if wanted.kind == "video" or (pictures.moves(image) and wanted.formats.video):
            from gateway.core.media.formats import video

            return video.write_animation(pictures.frames_of(image), target)
        return pictures.fit_picture(image, path, target, wanted)


def look_at_recording(path: Path, wanted: Wanted) -> Fitted | None:
    """None if it must be converted."""
    if wanted.kind == "video":
        from gateway.core.media.formats import video

        return video.video_as_it_is(path, wanted)
    from gateway.core.media.formats import sound

    return sound.sound_as_it_is(path, wanted)


def convert_recording(path: Path, target: Path, wanted: Wanted) -> Fitted:
    if wanted.kind == "video":
        from gateway.core.media.formats import video

        return video.write_video(path, target, wanted)
    from gateway.core.media.formats import sound

    if wanted.kind == "voice":
        return sound.write_voice_note(path, target)
    return sound.write_sound(path, target, wanted)


def scale_to_jpeg(path: Path, longest_side: int) -> bytes:
    from gateway.core.media.formats import pictures

    return pictures.scaled_jpeg(path, longest_side)


def cut_to_square(path: Path, side: int) -> bytes:
    from PIL import Image, ImageOps

    upright, square = Image.open(io.BytesIO(scale_to_jpeg(path, 4 * side))), io.BytesIO()
    ImageOps.fit(upright, (side, side)).save(square, "JPEG", quality=85)
    return square.getvalue()


def extract_speech(path: Path, longest: int) -> Speech | str:
    from gateway.core.media.formats import sound

    try:
        return sound.speech(path, longest)
    except TooLong:
        return f"It is longer than {longest} s. Raise max_seconds to transcribe such recordings."
    except Refused as refusal:
        return str(refusal)
    except Unreadable:
        return "The file is damaged, or is not a recording."


def run(task: str, path: Path, *arguments: str) -> object:
    def fitting(work: Callable[..., Fitted | None]) -> Fitted | None:
        *targets, wanted = arguments
        try:
            return work(path, *map(Path, targets), msgspec.json.decode(wanted, type=Wanted))
        except Refused as refusal:
            return Fitted(refusal=str(refusal))
        except Unreadable:
            return Fitted(mime_type=find_type(path), unreadable=True)

    tasks: dict[str, Callable[[], object]] = {
        "type": lambda: find_type(path),
        "picture": lambda: fitting(fit_picture),
        "look": lambda: fitting(look_at_recording) or Fitted(),
        "convert": lambda: fitting(convert_recording),
        "jpeg": lambda: scale_to_jpeg(path, int(arguments[0])),
        "square": lambda: cut_to_square(path, int(arguments[0])),
        "speech": lambda: extract_speech(path, int(arguments[0])),
    }
    return tasks[task]()


def main(task: str, path: str, *arguments: str) -> None:
    # The default action ends the process, even inside FFmpeg and with the parent gone.
    signal.alarm(SECONDS[task])
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY, _MOST_MEMORY))
    sys.stdout.buffer.write(msgspec.json.encode(run(task, Path(path), *arguments)))


if __name__ == "__main__":
    main(*sys.argv[1:])
