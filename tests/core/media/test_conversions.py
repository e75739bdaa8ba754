"""Each kind of file as programs really write it, through the child's own functions."""

import io
import math
import os
import wave
from array import array
from fractions import Fraction

import av
import msgspec
import pytest
from PIL import Image

from gateway.connectors.meta.provider import CLOUD, INSTAGRAM
from gateway.core.media import inspector, naming
from gateway.core.media.formats import pictures, recordings
from gateway.model.media import OPUS, Formats, Wanted
from tests.support.media_files import animation, film, recording, saved, sound

PHONES = Formats()


@pytest.fixture
def fit(tmp_path):
    def run(content, kind, formats=PHONES, max_bytes=1 << 20):
        source, target = tmp_path / "file", tmp_path / "copy"
        source.write_bytes(content)
        order = msgspec.json.encode(Wanted(kind, formats, max_bytes)).decode()
        found = None
        if kind in ("audio", "video"):
            found = inspector.run("look", source, order)
        if not (found and (found.mime_type or found.refusal)):
            task = "picture" if kind in ("image", "sticker") else "convert"
            found = inspector.run(task, source, str(target), order)
        return found, io.BytesIO(target.read_bytes() if found.converted else content)

    return run


def halves(mode="RGB"):
    """Red on the left and blue on the right."""
    image = Image.new("RGB", (128, 64), "blue")
    image.paste("red", (0, 0, 64, 64))
    return image.convert(mode)


def is_red(image, at):
    red, _, blue = image.convert("RGB").getpixel(at)
    return red > 200 and blue < 60


def noise(side):
    return Image.frombytes("RGB", (side, side), os.urandom(side * side * 3))


@pytest.mark.parametrize("kind", ["WEBP", "HEIF", "AVIF", "TIFF", "JPEG", "PNG"])
def test_a_picture_taken_sideways_arrives_upright_without_its_notes(fit, kind):
    exif = Image.Exif()
    exif[274], exif[271] = 6, "Camera"
    found, file = fit(saved(halves(), kind, exif=exif.tobytes()), "image")
    image = Image.open(file)
    assert found.mime_type == Image.MIME[image.format] in PHONES.image
    assert image.size == (found.preview.width, found.preview.height) == (64, 128)
    assert is_red(image, (32, 10))
    assert not image.getexif()


@pytest.mark.parametrize(
    ("mode", "kind", "formats", "becomes"),
    [
        ("RGB", "JPEG", CLOUD.formats, None),
        ("P", "PNG", PHONES, None),
        ("P", "GIF", INSTAGRAM.formats, None),
        ("P", "PNG", CLOUD.formats, "PNG"),
        ("P", "GIF", PHONES, "PNG"),
        ("CMYK", "JPEG", PHONES, "JPEG"),
        ("RGB", "BMP", PHONES, "JPEG"),
    ],
)
def test_only_what_the_provider_would_not_take_is_converted(fit, mode, kind, formats, becomes):
    found, file = fit(saved(halves(mode), kind), "image", formats)
    image = Image.open(file)
    assert found.converted == bool(becomes)
    assert (image.format, image.mode) == ((becomes, "RGB") if becomes else (kind, mode))
    assert is_red(image, (10, 10))


def test_transparency_and_deep_grey_survive(fit):
    _, file = fit(saved(Image.new("RGBA", (9, 9)), "WEBP"), "image")
    assert Image.open(file).getpixel((4, 4))[3] == 0
    _, file = fit(saved(Image.new("I;16", (9, 9), 0x8080), "PNG"), "image", CLOUD.formats)
    assert Image.open(file).getpixel((4, 4)) == (128, 128, 128)


def test_a_large_picture_is_brought_within_the_limit(fit):
    found, file = fit(saved(noise(400), "PNG"), "image", max_bytes=50_000)
    assert (found.mime_type, len(file.getvalue()) <= 50_000) == ("image/jpeg", True)


def test_a_sticker_is_square_and_small(fit):
    _, file = fit(saved(halves(), "JPEG"), "sticker")
    image = Image.open(file)
    assert (image.format, image.size, image.getpixel((256, 5))[3]) == ("WEBP", (512, 512), 0)
    assert is_red(image, (20, 256))
    assert not fit(file.getvalue(), "sticker", CLOUD.formats)[0].converted
    heavy = saved(noise(512), "WEBP", quality=95, method=0)
    assert not fit(heavy, "sticker")[0].converted
    assert len(fit(heavy, "sticker", CLOUD.formats)[1].getvalue()) <= 100_000 < len(heavy)
    found, file = fit(animation(), "sticker")
    assert (found.preview.animated, Image.open(file).n_frames) == (True, 3)


@pytest.mark.parametrize("kind", ["GIF", "WEBP"])
def test_a_moving_picture_becomes_a_video_of_the_same_length(fit, kind):
    found, file = fit(animation(kind), "image")
    assert (found.mime_type, found.preview.animated) == ("video/mp4", True)
    with av.open(file) as video:
        assert video.duration / 1e6 == pytest.approx(2.4, abs=0.05)
        assert [frame.time for frame in video.decode(video=0)] == [0, 0.2, 0.4]
    assert fit(animation(), "image", INSTAGRAM.formats)[0].mime_type == "image/gif"


@pytest.mark.parametrize(
    ("container", "codec", "formats", "mime_type", "converted"),
    [
        ("wav", "pcm_s16le", PHONES, "audio/mp4", True),
        ("flac", "flac", PHONES, "audio/mp4", True),
        ("webm", "libopus", PHONES, "audio/mp4", True),
        ("ogg", "libopus", CLOUD.formats, "audio/mp4", True),
        ("ogg", "libopus", PHONES, OPUS, False),
        ("mp3", "libmp3lame", PHONES, "audio/mpeg", False),
        ("ipod", "aac", PHONES, "audio/mp4", False),
        ("adts", "aac", PHONES, "audio/aac", False),
    ],
)
def test_sound_is_converted_or_relabelled(fit, container, codec, formats, mime_type, converted):
    found, file = fit(recording(container, sound_codec=codec), "audio", formats)
    assert (found.mime_type, found.converted, found.preview.seconds) == (mime_type, converted, 1)
    if converted:
        with av.open(file) as audio:
            assert audio.streams.audio[0].codec_context.name == "aac"
            assert audio.duration / 1e6 == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("container", "video_codec", "sound_codec", "rotation"),
    [
        ("mov", "libx264", "aac", 90),
        ("mov", "libx265", "aac", 90),
        ("mp4", "libx265", None, 0),
        ("mp4", "libx264", "libmp3lame", 0),
        ("webm", "libvpx", "libopus", 0),
        ("avi", "mpeg4", "pcm_s16le", 0),
        ("mpegts", "libx264", "aac", 0),
    ],
)
def test_video_becomes_h264_in_mp4(fit, container, video_codec, sound_codec, rotation):
    found, file = fit(recording(container, video_codec, sound_codec, rotation), "video")
    assert found.converted
    assert (found.preview.width, found.preview.height) == ((64, 128) if rotation else (128, 64))
    assert file.getvalue().index(b"moov") < file.getvalue().index(b"mdat")
    with av.open(file) as video:
        assert recordings.brand_of(video) == "mp4"
        codecs = [stream.codec_context.name for stream in video.streams]
        assert codecs == (["h264", "aac"] if sound_codec else ["h264"])
        assert video.duration / 1e6 == pytest.approx(1, abs=0.2)
        frames = list(video.decode(video=0))
    assert len(frames) == 10
    shown = frames[0].to_image().rotate(frames[0].rotation, expand=True)
    assert is_red(shown, (32, 120) if rotation else (10, 32))
    assert not fit(file.getvalue(), "video")[0].converted


def test_a_waveform_follows_the_sound(fit):
    tone = array("h", (round(9000 * math.sin(step / 3)) for step in range(16_000)))
    file = io.BytesIO()
    with wave.open(file, "wb") as output:
        output.setparams((1, 2, 16_000, 0, "NONE", ""))
        output.writeframes(bytes(32_000) + tone.tobytes())
    bars = fit(file.getvalue(), "voice")[0].preview.waveform
    assert (len(bars), max(bars[:31]), max(bars)) == (64, 0, 100)
    assert min(bars[33:]) > 80


def test_what_is_past_a_cap_or_would_lose_something_is_refused(fit):
    huge = bytearray(saved(halves(), "BMP"))
    huge[18:26] = (20_000).to_bytes(4, "little") * 2
    pages = saved(halves(), "TIFF", save_all=True, append_images=[halves()])
    slow = recording("webm", "libvpx", frame_rate=Fraction(1, 100))
    for content, kind, words in [
        (bytes(huge), "image", "120 megapixels"),
        (pages, "image", "several pages"),
        (slow, "video", "over 10 minutes"),
        (sound(1), "video", "no video"),
        (film(), "audio", "no audio"),
        (film(), "voice", "no audio"),
    ]:
        assert words in fit(content, kind)[0].refusal


def test_a_model_gets_a_small_jpeg_and_an_mp3(tmp_path):
    (path := tmp_path / "file").write_bytes(saved(halves("RGBA"), "WEBP"))
    image = Image.open(io.BytesIO(pictures.scaled_jpeg(path, 100)))
    assert (image.format, image.size) == ("JPEG", (100, 50))
    path.write_bytes(sound())
    speech = inspector.extract_speech(path, 60)
    with av.open(io.BytesIO(speech.mp3)) as audio:
        assert (audio.format.name, round(audio.duration / 1e6), speech.seconds) == ("mp3", 3, 3)
    assert inspector.extract_speech(path, 2).startswith("It is longer than 2 s.")


@pytest.mark.parametrize(
    ("name", "mime_type", "right"),
    [
        ("invoice", "application/pdf", "invoice.pdf"),
        ("bill.php", "application/pdf", "bill.pdf"),
        ("Mr J.Smith", "application/pdf", "Mr J.Smith.pdf"),
        ("a.PDF", "application/pdf", "a.PDF"),
        ("export 2026.01", "text/csv; charset=utf-8", "export 2026.01.csv"),
        ("index.php", "text/x-php", "index.php"),
        ("app.apk", "application/zip", "app.apk"),
        ("data", "application/octet-stream", "data"),
    ],
)
def test_a_documents_name_ends_as_its_type_says(name, mime_type, right):
    assert naming.document_name(name, mime_type) == right


@pytest.mark.parametrize(
    ("container", "codec", "rotation", "size"),
    [
        ("matroska", "mpeg4", 0, (192, 64)),
        ("mov", "mpeg4", 90, (64, 192)),
        ("mp4", "libx264", 0, (192, 64)),
    ],
)
def test_squeezed_video_keeps_its_shape(fit, container, codec, rotation, size):
    found, _ = fit(recording(container, codec, rotation=rotation, stretch=1.5), "video")
    assert (found.preview.width, found.preview.height) == size
