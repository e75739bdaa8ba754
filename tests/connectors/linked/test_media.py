import io
import os
import wave

import httpx
import pytest
from PIL import Image

from tests.support.fakewa import Message
from tests.support.linked_accounts import link
from tests.support.media_files import animation, encoded


def picture(kind="PNG"):
    file = io.BytesIO()
    Image.new("RGB", (40, 30), "green").save(file, kind)
    return file.getvalue()


def two_seconds_of_silence():
    file = io.BytesIO()
    with wave.open(file, "wb") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(32_000))
    return file.getvalue()


def link_of(bot, wa_message_id):
    return bot.wait_event("message.received", wa_message_id=wa_message_id)["data"]["media"]["url"]


def fetch(url):
    return httpx.get(url, trust_env=False, timeout=30)


def test_every_kind_of_file_comes_in(linked, whatsapp, contact, bot):
    for kind, fields, expected in [
        ("image", {"mimetype": "image/jpeg", "caption": "Look"}, {"body": "Look"}),
        ("video", {"mimetype": "video/mp4", "viewOnce": True}, {"view_once": True}),
        ("audio", {"mimetype": "audio/mpeg"}, {"body": None}),
        ("audio", {"mimetype": "audio/ogg; codecs=opus", "ptt": True}, {"voice": True}),
        ("document", {"mimetype": "application/pdf", "fileName": "Résumé.pdf"}, {}),
        ("sticker", {"mimetype": "image/webp"}, {}),
    ]:
        data = os.urandom(70_000)
        part = whatsapp.media.upload(kind, data) | fields
        sent = contact.send(linked.phone, Message(**{f"{kind}Message": part}))
        event = bot.wait_event("message.received", wa_message_id=sent, type=kind, **expected)
        media = event["data"]["media"]
        assert (media["mime_type"], media["size"]) == (fields["mimetype"], len(data))
        assert media["filename"] == fields.get("fileName")
        assert fetch(media["url"]).content == data


@pytest.mark.parametrize("scheme", ["https", "socks5"])
@pytest.mark.slow
def test_files_pass_the_other_kinds_of_proxy(gateway, whatsapp, contact, receiver, scheme):
    proxy = whatsapp.proxy(scheme)
    account = link(gateway, whatsapp, config={"proxy": proxy.url.replace("//", "//me:s3%23cret@")})
    assert proxy.last_credentials == b"me:s3#cret"
    account.webhook(receiver.url)
    sent = contact.send(account.phone, Message(imageMessage=whatsapp.media.upload("image", b"in")))
    assert fetch(link_of(receiver, sent)).content == b"in"
    account.send(None, contact.number, type="document", media=encoded(b"out", filename="a.txt"))
    assert whatsapp.media.download("document", contact.receive().message.documentMessage) == b"out"
    assert len(proxy.dialled_at) > 1


@pytest.mark.slow
def test_neonize_downloads_a_public_file_too(linked, whatsapp, contact, bot):
    for key in ({}, {"mediaKey": os.urandom(32)}):
        part = whatsapp.media.publish(b"A price list") | key
        whatsapp.media.on_named_host_only.add(part["directPath"])
        sent = contact.send(linked.phone, Message(documentMessage=part))
        assert fetch(link_of(bot, sent)).content == b"A price list"


@pytest.mark.slow
def test_a_slow_download_holds_nothing_up(linked, whatsapp, contact, bot):
    slow, quick = (whatsapp.media.upload("image", data) for data in (b"slow", b"quick"))
    with whatsapp.media.stalling(slow):
        waiting = link_of(bot, contact.send(linked.phone, Message(imageMessage=slow)))
        other = link_of(bot, contact.send(linked.phone, Message(imageMessage=quick)))
        assert fetch(other).content == b"quick"
        linked.wait_message(linked.send(to=contact.number), "sent")
    assert fetch(waiting).content == b"slow"


@pytest.mark.slow
def test_a_link_says_why_its_file_could_not_be_had(linked, whatsapp, contact, bot):
    expired = whatsapp.media.upload("image", b"gone")
    whatsapp.media.expire(expired)
    forged = whatsapp.media.upload("image", b"one file") | {"fileSha256": bytes(32)}
    huge = whatsapp.media.upload("image", b"small") | {"fileLength": 2**40}
    for part, why in [(expired, "no longer has"), (forged, "damaged"), (huge, "larger than")]:
        answer = fetch(link_of(bot, contact.send(linked.phone, Message(imageMessage=part))))
        assert answer.status_code == 410
        assert why in answer.json()["error"]["message"]


def test_every_kind_of_file_goes_out(linked, whatsapp, contact):
    def send(kind, data, filename, body=None, **fields):
        media = encoded(data, filename=filename)
        linked.send(body, contact.number, type=kind, media=media, **fields)
        part = getattr(contact.receive().message, f"{kind}Message")
        return part, whatsapp.media.download(kind, part)

    image, data = send("image", picture(), "a.png", "Look")
    assert (image.caption, image.mimetype, image.width, data) == (
        "Look",
        "image/png",
        40,
        picture(),
    )
    assert Image.open(io.BytesIO(image.jpegThumbnail)).format == "JPEG"

    document, data = send("document", b"%PDF-1.4", "Résumé.pdf")
    assert (document.fileName, document.mimetype) == ("Résumé.pdf", "application/pdf")
    assert data == b"%PDF-1.4"

    sticker, data = send("sticker", picture("WEBP"), "a.webp")
    assert (sticker.mimetype, Image.open(io.BytesIO(data)).size) == ("image/webp", (512, 512))

    linked.send("Ha", contact.number, type="image", media=encoded(animation(), filename="a.gif"))
    gif = contact.receive().message.videoMessage
    assert (gif.caption, gif.mimetype, gif.gifPlayback) == ("Ha", "video/mp4", True)

    video, data = send("video", b"any bytes", "a.mp4", "Watch")
    assert (video.caption, video.mimetype, data) == ("Watch", "video/mp4", b"any bytes")

    audio, data = send("audio", two_seconds_of_silence(), "a.wav")
    assert (audio.ptt, audio.mimetype, data[4:8]) == (False, "audio/mp4", b"ftyp")

    voice, data = send("audio", two_seconds_of_silence(), "a.wav", voice=True)
    assert (voice.ptt, voice.mimetype, voice.seconds) == (True, "audio/ogg; codecs=opus", 2)
    assert (data[:4], voice.waveform) == (b"OggS", bytes(64))
