"""Video as every phone plays it: H.264 and AAC in MP4."""

from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer, OutputContainer
from av.filter import Graph
from av.video.frame import PictureType, VideoFrame
from av.video.stream import VideoStream
from PIL import Image

from gateway.core.media.formats import pictures, recordings
from gateway.core.media.formats.problems import Refused, Unreadable
from gateway.model.media import Fitted, Preview, Wanted

_LONGEST = 600
_MILLISECOND = Fraction(1, 1000)
# Faster films lose frames, down to about 30 a second.
_LEAST_MILLIS_APART = 30
_MOST_BITS, _LEAST_BITS, _SOUND_BITS = 2_500_000, 100_000, 96_000
_TYPES = {"mp4": "video/mp4", "3gp": "video/3gpp"}


def video_as_it_is(path: Path, wanted: Wanted) -> Fitted | None:
    with recordings.opened(path) as source:
        mime_type = _TYPES.get(recordings.brand_of(source) or "")
        if not _has_right_codecs(source) or mime_type not in wanted.formats.video:
            return None
    return Fitted(mime_type=mime_type, preview=_preview_of(path))


def write_video(path: Path, target: Path, wanted: Wanted) -> Fitted:
    with recordings.opened(path) as source, _new_mp4(target) as output:
        fits = path.stat().st_size <= wanted.max_bytes * 0.98
        if fits and _has_right_codecs(source) and _stretch_of(_film_in(source)) == 1:
            _copy(source, output)
        else:
            _encode(source, output, wanted.max_bytes)
    return Fitted(mime_type="video/mp4", preview=_preview_of(target), converted=True)


def write_animation(frames: Iterable[tuple[Image.Image, int]], target: Path) -> Fitted:
    """From pictures, each with its milliseconds."""
    stream, start, lasts = None, 0, {}
    with _new_mp4(target) as output:

        def write(frame: VideoFrame | None) -> None:
            assert stream
            for packet in stream.encode(frame):
                # Without a duration, the last frame would not be shown.
                packet.duration = lasts[packet.pts]
                output.mux(packet)

        for image, millis in frames:
            stream = stream or _add_h264(output, *image.size, _MOST_BITS)
            lasts[start] = millis
            write(_for_encoder(VideoFrame.from_image(pictures.on_white(image)), stream, start))  # type: ignore[no-untyped-call]
            start += millis
        write(None)
    preview = _preview_of(target)
    preview.animated = True
    return Fitted(mime_type="video/mp4", preview=preview, converted=True)


def _film_in(source: InputContainer) -> VideoStream:
    if not (films := recordings.films_in(source)):
        raise Refused('The file contains no video. If it is audio, use "type": "audio".')
    if not films[0].codec_context:
        raise Unreadable
    films[0].codec_context.options = dict(recordings.DECODING)
    return films[0]


def _has_right_codecs(source: InputContainer) -> bool:
    codec = _film_in(source).codec_context
    sounds = [sound.codec_context and sound.codec_context.name for sound in source.streams.audio]
    is_plain = codec.name == "h264" and codec.pix_fmt in ("yuv420p", "yuvj420p")
    # The other containers, such as AVI, lack the times that MP4 needs.
    is_timed = source.format.name.startswith(("mov", "flv"))
    return is_plain and is_timed and sounds in ([], ["aac"])


def _stretch_of(film: VideoStream) -> Fraction:
    """How much wider than high a pixel is shown. DVDs and camcorders store 16:9 squeezed."""
    stretch = film.sample_aspect_ratio or Fraction(1)
    return stretch if Fraction(1, 4) <= stretch <= 4 else Fraction(1)


def _preview_of(path: Path) -> Preview:
    with recordings.opened(path) as source:
        film = _film_in(source)
        film.codec_context.thread_count = 1
        if (frame := next(source.decode(film), None)) is None:
            raise Unreadable
        image = frame.to_image(width=max(round(frame.width * _stretch_of(film)), 1))  # type: ignore[no-untyped-call]
        preview = pictures.preview_of(image.rotate(frame.rotation, expand=True))
        preview.seconds = recordings.whole_seconds(recordings.length_of(source))
        return preview


def _new_mp4(target: Path) -> OutputContainer:
    return av.open(str(target), "w", format="mp4", options={"movflags": "faststart"})


def _copy(source: InputContainer, output: OutputContainer) -> None:
    streams = [_film_in(source), *source.streams.audio]
    copies = {stream.index: output.add_stream_from_template(stream) for stream in streams}
    for packet in source.demux(streams):
        if packet.dts is not None:
            packet.stream = copies[packet.stream.index]
            output.mux(packet)


def _encode(source: InputContainer, output: OutputContainer, max_bytes: int) -> None:
    film, length = _film_in(source), recordings.length_of(source)
    progress = recordings.Progress(length, _LONGEST)
    sounds = [sound for sound in source.streams.audio if sound.codec_context][:1]
    room = recordings.bits_a_second(max_bytes, length + 2) - _SOUND_BITS * len(sounds)
    if room < _LEAST_BITS:
        raise Refused("The video is too long to fit in this account's size limit.")
    film.codec_context.thread_type, film.codec_context.thread_count = "AUTO", 2
    first = next(source.decode(film), None)
    if first is None:
        raise Unreadable
    upright = _Upright(first, _stretch_of(film))
    stream = _add_h264(output, *upright.size, min(room, _MOST_BITS))
    track = output.add_stream("aac", 44_100, {"aac_coder": "fast"}) if sounds else None
    if track:
        track.bit_rate = _SOUND_BITS
    source.seek(0)
    begin, last = (source.start_time or 0) / av.time_base, -_LEAST_MILLIS_APART
    frame: Any
    for frame in source.decode(film, *sounds):
        if isinstance(frame, VideoFrame):
            millis = last + 40 if frame.pts is None else round((frame.time - begin) * 1000)
            progress.reach(millis / 1000)
            if millis - last >= _LEAST_MILLIS_APART:
                last = millis
                output.mux(stream.encode(_for_encoder(upright.turn(frame), stream, millis)))
        elif track:
            if frame.pts is not None:
                frame.pts -= round(begin / frame.time_base)
            output.mux(track.encode(frame))
    output.mux(stream.encode(None))
    if track:
        output.mux(track.encode(None))


class _Upright:
    """A phone stores a film on its side, with a note to turn it."""

    def __init__(self, first: VideoFrame, stretch: Fraction) -> None:
        turns = round(first.rotation / 90) % 4
        width = max(round(first.width * stretch), 1)
        self.size = (first.height, width) if turns % 2 else (width, first.height)
        self._graph = graph = Graph() if turns else None
        if graph:
            start = graph.add_buffer(
                width=first.width, height=first.height, format=first.format, time_base=Fraction(1)
            )
            steps = [graph.add("transpose", "cclock") for _ in range(turns)]
            graph.link_nodes(start, *steps, graph.add("buffersink")).configure()

    def turn(self, frame: VideoFrame) -> VideoFrame:
        if self._graph is None:
            return frame
        self._graph.vpush(frame)
        return self._graph.vpull()


def _add_h264(output: OutputContainer, width: int, height: int, bits: int) -> VideoStream:
    """Meta asks for the Main profile without B-frames, for the sake of Android."""
    scale = min((1280 if bits >= 800_000 else 640) / max(width, height), 1)
    rate = {"crf": "25", "maxrate": str(bits), "bufsize": str(bits * 2)}
    options = {"preset": "superfast", "profile": "main", "bf": "0", **rate}
    stream = output.add_stream("libx264", 30, options)
    stream.width, stream.height = (max(round(side * scale) // 2 * 2, 2) for side in (width, height))
    stream.pix_fmt, stream.codec_context.time_base = "yuv420p", _MILLISECOND
    stream.codec_context.thread_count = 2
    return stream


def _for_encoder(frame: VideoFrame, stream: VideoStream, millis: int) -> VideoFrame:
    frame = frame.reformat(stream.width, stream.height, "yuv420p")
    frame.pts, frame.time_base, frame.pict_type = millis, _MILLISECOND, PictureType.NONE
    return frame
