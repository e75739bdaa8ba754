"""Small real files, made with FFmpeg's own test sources."""

import base64
import io
import wave
from fractions import Fraction
from functools import cache

import av
from PIL import Image


def encoded(content, **fields):
    """The `media` of a request."""
    return {"base64": base64.b64encode(content).decode(), **fields}


@cache
def picture(codec="png", width=320, height=200):
    """`codec` is png, mjpeg or libwebp."""
    encoder = av.CodecContext.create(codec, "w")
    encoder.width, encoder.height = width, height
    encoder.pix_fmt = {"png": "rgb24", "mjpeg": "yuvj420p", "libwebp": "yuv420p"}[codec]
    frame = _frames(width, height, 1)[0].reformat(format=encoder.pix_fmt)
    encoder.time_base = frame.time_base
    return b"".join(map(bytes, [*encoder.encode(frame), *encoder.encode(None)]))


@cache
def film(seconds=2, rotation=0):
    file = io.BytesIO()
    with av.open(file, "w", format="mp4") as output:
        stream = output.add_stream("libx264", 5, width=160, height=120)
        if rotation:
            stream.set_display_rotation(rotation)
        for frame in [*_frames(160, 120, seconds * 5), None]:
            output.mux(stream.encode(frame))
    return file.getvalue()


@cache
def sound(seconds=3):
    """A WAV file in stereo."""
    file = io.BytesIO()
    with wave.open(file, "wb") as output:
        output.setparams((2, 2, 22_050, 0, "NONE", ""))
        output.writeframes(bytes(range(0, 200, 2)) * int(882 * seconds))
    return file.getvalue()


def saved(image, kind, **options):
    file = io.BytesIO()
    image.save(file, kind, **options)
    return file.getvalue()


def animation(kind="GIF"):
    """Three frames of an odd size, and 2.4 s in all."""
    first, *rest = (Image.new("RGB", (65, 33), colour) for colour in ("red", "lime", "blue"))
    return saved(first, kind, save_all=True, append_images=rest, duration=[200, 200, 2000])


def recording(container, video_codec=None, sound_codec=None, rotation=0, frame_rate=10, stretch=1):
    """Ten frames that are red on the left, and a second of silence in stereo."""
    file, work = io.BytesIO(), []
    with av.open(file, "w", format=container) as output:
        if video_codec:
            quiet = {"x265-params": "log-level=none"} if video_codec == "libx265" else {}
            stream = output.add_stream(video_codec, frame_rate, quiet, width=128, height=64)
            stream.codec_context.sample_aspect_ratio = Fraction(stretch)
            if rotation:
                stream.set_display_rotation(rotation)
            image = Image.new("RGB", (128, 64), "blue")
            image.paste("red", (0, 0, 64, 64))
            work.append((stream, [av.VideoFrame.from_image(image) for _ in range(10)]))
        if sound_codec:
            silence = av.AudioFrame("s16", "stereo", 48_000)
            silence.planes[0].update(bytes(silence.planes[0].buffer_size))
            silence.sample_rate, silence.pts = 48_000, 0
            work.append((output.add_stream(sound_codec, 48_000), [silence]))
        for stream, frames in work:
            for frame in [*frames, None]:
                output.mux(stream.encode(frame))
    return file.getvalue()


def _frames(width, height, count):
    graph = av.filter.Graph()
    source = graph.add("testsrc", f"size={width}x{height}:rate=5")
    graph.link_nodes(source, graph.add("buffersink")).configure()
    return [graph.pull() for _ in range(count)]
