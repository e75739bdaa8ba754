"""Media in both directions, through the running server."""

import pytest

from tests.connectors.meta.events import Events
from tests.support.graph_objects import GraphError
from tests.support.media_files import encoded, film, picture, sound
from tests.support.meta_payloads import CUSTOMER, FOLLOWER, message
from tests.support.waiting import wait_for


def hear_picture(cloud, events, media_id):
    """The link in the event."""
    cloud.hear(messages=[message("image", {"id": media_id, "mime_type": "image/png"})])
    return events.one("message.received")["media"]["url"]


def test_a_file_is_fetched_unasked_and_outlives_metas_copy(gateway, graph, cloud, events):
    media = graph.add_media(cloud.remote, picture(), "image/png")
    media.fail_next(GraphError(2, status=503), edge="")
    link = hear_picture(cloud, events, media.id)
    wait_for(lambda: cloud.messages()[0]["media"]["size"], "the download")
    media.content = b""
    answer = gateway.http.get(link)
    assert (answer.content, answer.headers["content-type"]) == (picture(), "image/png")


def test_the_link_says_why_a_file_could_not_be_had(gateway, cloud, events):
    answer = gateway.http.get(hear_picture(cloud, events, "404404"))
    assert answer.status_code == 410
    assert "does not exist" in answer.json()["error"]["message"]


def test_each_kind_of_file_is_uploaded_and_then_sent(cloud):
    sends = [
        ("image", picture(), "a.png", "Look", {"caption": "Look"}),
        ("video", film(), "a.mp4", None, {}),
        ("audio", b"ID3 sound", "a.mp3", None, {}),
        ("sticker", b"RIFF....WEBP", "a.webp", None, {}),
        ("document", b"%PDF-1.7", "Maß.pdf", "Bill", {"caption": "Bill", "filename": "Maß.pdf"}),
    ]
    for kind, content, filename, caption, expected in sends:
        queued = cloud.send(caption, type=kind, media=encoded(content, filename=filename))
        cloud.wait_message(queued, "sent")
        part = dict(cloud.remote.sent[-1][kind])
        _, mime_type, uploaded = cloud.remote.uploads[part.pop("id")]
        assert (part, mime_type, uploaded) == (expected, queued["media"]["mime_type"], content)


def test_a_voice_note_goes_as_ogg(cloud):
    cloud.send(None, type="audio", voice=True, media=encoded(sound()))
    part = cloud.wait_sent()[0]["audio"]
    _, mime_type, uploaded = cloud.remote.uploads[part["id"]]
    assert (part["voice"], mime_type, uploaded[:4]) == (True, "audio/ogg", b"OggS")


@pytest.mark.parametrize(
    ("status", "caption", "size"),
    [(400, "x" * 1025, 10), (413, None, 5 * 2**20 + 1)],
    ids=["caption", "file"],
)
def test_a_caption_or_a_file_past_metas_limit_is_refused_at_once(cloud, status, caption, size):
    media = encoded(b"x" * size, mime_type="image/png")
    body = {"to": CUSTOMER, "type": "image", "body": caption, "media": media}
    cloud.api.refused(status, "POST", f"{cloud.path}/messages", body)


def test_instagram_gives_pictures_and_fetches_ours(gateway, graph, instagram, receiver):
    events = Events(instagram, receiver)
    url = graph.add_file(picture(), headers={"Content-Type": "image/png"})
    attachment = {"type": "image", "payload": {"url": url}}
    instagram.hear_direct(message={"mid": "m1", "attachments": [attachment]})
    answer = gateway.http.get(events.one("message.received")["media"]["url"])
    assert (answer.content, answer.headers["content-type"]) == (picture(), "image/png")

    reply = {"to": f"{FOLLOWER}@instagram", "type": "image", "media": encoded(picture())}
    error = gateway.refused(400, "POST", f"{instagram.path}/messages", reply | {"body": "Look"})
    assert "no captions" in error["message"]
    instagram.send(None, **reply)
    link = instagram.wait_sent()[0]["message"]["attachment"]["payload"]["url"]
    assert gateway.http.get(link).content == picture()
