"""Audio messages, voice notes, and sound for transcription."""

import io
from array import array
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import av
from av.audio.frame import AudioFrame
from av.container import InputContainer

from gateway.core.media.formats import recordings
from gateway.core.media.formats.problems import Refused, Unreadable
from gateway.model.media import OPUS, Fitted, Preview, Speech, Wanted

_LONGEST = 3 * 3600
_TYPES = {
    ("aac", "aac"): "audio/aac",
    ("amr", "amr_nb"): "audio/amr",
    ("mp3", "mp3"): "audio/mpeg",
    ("mp4", "aac"): "audio/mp4",
    ("ogg", "opus"): OPUS,
}
_BARS, _TALLEST_BAR = 64, 100


def sound_as_it_is(path: Path, wanted: Wanted) -> Fitted | None:
    with recordings.opened(path) as source:
        if not source.streams.audio:
            raise Refused("The file contains no audio.")
        if not (codec := source.streams.audio[0].codec_context):
            raise Unreadable
        container = recordings.brand_of(source) or source.format.name
        mime_type = _TYPES.get((container, codec.codec.canonical_name))
        if (
            mime_type not in wanted.formats.audio
            or recordings.films_in(source)
            or (mime_type == OPUS and codec.channels > 1 and wanted.formats.mono_opus_only)
        ):
            return None
        seconds = recordings.whole_seconds(recordings.length_of(source))
        return Fitted(mime_type=mime_type, preview=Preview(seconds=seconds))


def write_sound(path: Path, target: Path, wanted: Wanted) -> Fitted:
    """AAC in MP4, which iPhones play as well."""
    with (
        recordings.opened(path) as source,
        av.open(str(target), "w", format="ipod", options={"movflags": "faststart"}) as output,
    ):
        room = recordings.bits_a_second(wanted.max_bytes, recordings.length_of(source))
        is_stereo = source.streams.audio[0].channels > 1 and room >= 64_000
        rate, layout = 44_100 if room >= 48_000 else 22_050, "stereo" if is_stereo else "mono"
        stream = output.add_stream("aac", rate, {"aac_coder": "fast"}, layout=layout)
        stream.bit_rate = max(min(128_000 if is_stereo else 80_000, room), 16_000)
        samples = 0
        for frame in _frames(source, rate, layout, _LONGEST):
            samples += frame.samples
            output.mux(stream.encode(frame))
        output.mux(stream.encode(None))
    preview = Preview(seconds=recordings.whole_seconds(samples / rate))
    return Fitted(mime_type="audio/mp4", preview=preview, converted=True)


def write_voice_note(path: Path, target: Path) -> Fitted:
    """Mono Opus in Ogg, the one form that every phone plays as a voice note."""
    rate, samples, levels = 48_000, 0, []
    with recordings.opened(path) as source, av.open(str(target), "w", format="ogg") as output:
        options = {"application": "voip", "compression_level": "5"}
        stream = output.add_stream("libopus", rate, options, layout="mono")
        stream.bit_rate = 32_000
        for frame in _frames(source, rate, "mono", _LONGEST):
            samples += frame.samples
            # A prime step, so that no common tone is met at the same point of each wave.
            some = array("h", bytes(frame.planes[0]))[: frame.samples : 13]
            levels.append(sum(map(abs, some)) / len(some))
            output.mux(stream.encode(frame))
        output.mux(stream.encode(None))
    preview = Preview(seconds=recordings.whole_seconds(samples / rate), waveform=_waveform(levels))
    return Fitted(mime_type=OPUS, preview=preview, converted=True)


def speech(path: Path, longest: int) -> Speech:
    rate, samples, file = 16_000, 0, io.BytesIO()
    with recordings.opened(path) as source, av.open(file, "w", format="mp3") as output:
        stream = output.add_stream("libmp3lame", rate, layout="mono")
        stream.bit_rate = 32_000
        for frame in _frames(source, rate, "mono", longest):
            samples += frame.samples
            output.mux(stream.encode(frame))
        output.mux(stream.encode(None))
    return Speech(mp3=file.getvalue(), seconds=recordings.whole_seconds(samples / rate))


def _frames(source: InputContainer, rate: int, layout: str, longest: int) -> Iterator[AudioFrame]:
    """Of 20 ms each, in 16 bits. Raises Refused or Unreadable."""
    if not source.streams.audio:
        raise Refused("The file contains no audio.")
    progress, samples = recordings.Progress(recordings.length_of(source), longest), 0
    resampler = av.AudioResampler("s16", layout, rate, frame_size=rate // 50)
    for decoded in _decoded(source):
        for frame in resampler.resample(decoded):
            frame.pts, samples = samples, samples + frame.samples
            progress.reach(samples / rate)
            yield frame
    if not samples:
        raise Unreadable


def _decoded(source: InputContainer) -> Iterator[AudioFrame | None]:
    """Ends with None. As players do, it skips what is damaged, such as a tag after the sound."""
    for packet in source.demux(source.streams.audio[0]):
        with suppress(av.InvalidDataError):
            for frame in packet.decode():
                assert isinstance(frame, AudioFrame)
                frame.pts = None
                yield frame
    yield None


def _waveform(levels: list[float]) -> bytes:
    bars = []
    for index in range(_BARS):
        start = index * len(levels) // _BARS
        part = levels[start : max((index + 1) * len(levels) // _BARS, start + 1)]
        bars.append(sum(part) / len(part))
    return bytes(round(bar * _TALLEST_BAR / (max(bars) or 1)) for bar in bars)
