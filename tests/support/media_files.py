"""Small real files, made with FFmpeg's own test sources."""

import base64
import io
import wave
from functools import cache

import av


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
        output.writeframes(bytes(range(0, 200, 2)) * (882 * seconds))
    return file.getvalue()


def _frames(width, height, count):
    graph = av.filter.Graph()
    source = graph.add("testsrc", f"size={width}x{height}:rate=5")
    graph.link_nodes(source, graph.add("buffersink")).configure()
    return [graph.pull() for _ in range(count)]
