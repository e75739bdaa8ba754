import io

import av
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.core.media import file_names, inspector
from gateway.core.media.formats.problems import Unreadable
from gateway.core.media.formats.sound import write_voice_note
from gateway.model.media import Formats, Wanted
from tests.support.media_files import film, picture, sound


def preview(tmp_path, content, kind="image"):
    (tmp_path / "file").write_bytes(content)
    wanted = Wanted(kind, Formats(), 1 << 20)
    if kind == "video":
        found = inspector.look_at_recording(tmp_path / "file", wanted).preview
    else:
        found = inspector.fit_picture(tmp_path / "file", tmp_path / "copy", wanted).preview
    with av.open(io.BytesIO(found.thumbnail)) as thumbnail:
        codec = thumbnail.streams.video[0].codec_context
        assert codec.name == "mjpeg"
        return found.width, found.height, found.seconds, (codec.width, codec.height)


@pytest.mark.parametrize("codec", ["png", "mjpeg", "libwebp"])
def test_a_picture_gets_a_small_jpeg(tmp_path, codec):
    assert preview(tmp_path, picture(codec)) == (320, 200, None, (72, 45))


def test_a_film_shot_upright_is_shown_upright(tmp_path):
    assert preview(tmp_path, film(), "video") == (160, 120, 2, (72, 54))
    assert preview(tmp_path, film(rotation=90), "video") == (120, 160, 2, (54, 72))


def test_a_title_that_is_not_utf8_spoils_no_voice_note(tmp_path):
    tags = b"INFOINAM\4\0\0\0Ol\xe1\0"
    (tmp_path / "file").write_bytes(sound() + b"LIST" + len(tags).to_bytes(4, "little") + tags)
    assert write_voice_note(tmp_path / "file", tmp_path / "note").preview.seconds == 3


def test_a_playlist_opens_neither_files_nor_urls(tmp_path, receiver, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other.wav").write_bytes(sound())
    hls = "#EXTM3U\n#EXT-X-TARGETDURATION:3\n#EXTINF:3,\n{}\n#EXT-X-ENDLIST\n"
    playlists = {
        "a.ffconcat": "ffconcat version 1.0\nfile other.wav\n",
        "b.m3u8": hls.format("other.wav"),
        "c.m3u8": hls.format(receiver.url + "/other.wav"),
    }
    for name, text in playlists.items():
        (tmp_path / name).write_text(text)
        with pytest.raises(Unreadable):
            write_voice_note(tmp_path / name, tmp_path / "note")
    assert receiver.requests == []
    with av.open("a.ffconcat") as unguarded:
        assert unguarded.streams.audio


@given(st.text())
def test_any_name_and_type_is_fit_for_a_header(text):
    name = file_names.clean_name(text) or "a"
    assert not set(name) & set("/\\\r\n\0")
    mime_type = file_names.clean_type("text/plain;" + text)
    assert mime_type.isascii()
    assert mime_type.isprintable()
