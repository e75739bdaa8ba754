import base64
import io
import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import av
import pytest

from tests.support.media_files import encoded, film, picture, sound
from tests.support.meta_accounts import MetaAccount
from tests.support.waiting import wait_for

PDF = b"%PDF-1.4\n1 0 obj\n<<>>\nendobj\ntrailer\n<<>>\n%%EOF\n"


def upload(account, content, name="file.bin", mime_type="application/octet-stream", **fields):
    files = {"file": (name, content, mime_type)}
    return account.api.post(f"{account.path}/media", files=files, data=fields)


def fetch(account, message):
    response = account.api.http.get(message["media"]["url"])
    assert response.status_code == 200, response.text
    return response


def refusal(account, media, kind="document", status=400, **fields):
    message = {"to": "15550100001", "type": kind, "media": media, **fields}
    return account.api.refused(status, "POST", f"{account.path}/messages", message)


def files_of(gateway, account):
    return list((gateway.data / "media" / account.id).glob("*"))


def test_an_upload_reaches_the_provider_with_its_name_and_type(gateway, graph):
    cloud = MetaAccount(gateway, graph.add_number()).connected()
    file = upload(cloud, PDF, "Relatório 报告.pdf")
    assert (file["mime_type"], file["size"]) == ("application/pdf", len(PDF))

    cloud.send("For you", type="document", media={"id": file["id"]})
    cloud.send(None, type="document", media={"id": file["id"], "filename": "copy.pdf"})

    first, second = (sent["document"] for sent in cloud.wait_sent(2))
    assert (first["filename"], first["caption"]) == ("Relatório 报告.pdf", "For you")
    assert second["filename"] == "copy.pdf"
    assert cloud.remote.uploads[first["id"]][1:] == ("application/pdf", PDF)
    assert len(files_of(gateway, cloud)) == 1


@pytest.mark.parametrize(
    ("given", "mime_type", "filename"),
    [
        ({"mime_type": "Text/CSV", "filename": "a.pdf"}, "text/csv", "a.pdf"),
        ({"filename": "../../x\r\n.XLSX"}, "spreadsheetml.sheet", "x.XLSX"),
        ({}, "application/pdf", "document.pdf"),
    ],
)
def test_a_missing_type_comes_from_the_name_then_the_bytes(account, given, mime_type, filename):
    message = account.send(None, type="document", media=encoded(PDF, **given))
    assert message["media"]["mime_type"].endswith(mime_type)
    assert message["media"]["filename"] == filename
    assert fetch(account, message).content == PDF


@pytest.mark.parametrize("size", [1000, 2_000_001])
def test_base64_is_read_as_clients_write_it(account, size):
    content = os.urandom(size)
    plain = base64.b64encode(content).decode()
    for literal in (
        json.dumps(base64.encodebytes(content).decode()),
        json.dumps(base64.urlsafe_b64encode(content).decode().rstrip("=")),
        json.dumps("data:application/zip;base64," + plain).replace("/", r"\/"),
        json.dumps(plain).replace("+", r"\u002B").replace("=", r"\u003d"),
    ):
        media = f'{{"base64" :\n {literal}, "filename": "a.zip"}}'
        body = f'{{"body": "\\"base64\\": \\"", "media": {media}, "type": "document", "to": "15550100001"}}'  # noqa: E501
        message = account.api.post(f"{account.path}/messages", content=body)
        assert fetch(account, message).content == content


def test_bad_media_is_refused_with_its_cause_and_leaves_no_file(
    gateway, account, receiver, tmp_path
):
    (local := tmp_path / "a.pdf").write_bytes(PDF)
    other = upload(gateway.account(), PDF, "a.pdf")
    for media, kind, field, words in [
        ({}, "document", "media", "needs a url"),
        ({"url": receiver.url, "id": "x"}, "document", "media", "exactly one"),
        ({"base64": "not base64!"}, "document", "media.base64", "not base64"),
        ({"base64": "QQ==QUJD"}, "document", "media.base64", "not base64"),
        ({"base64": "é" * 600_000}, "document", "media.base64", "not base64"),
        ({"base64": "data:text/plain;base64,"}, "document", "media", "empty"),
        (encoded(PDF, mime_type="pdf"), "document", "media.mime_type", "such as"),
        (encoded(PDF, filename="a.pdf"), "image", "media", "is application/pdf"),
        (encoded(b"<!DOCTYPE html><p>Log in", filename="a.jpg"), "image", "media", "web page"),
        (encoded(b"\n<html>Log in", filename="a.pdf"), "document", "media", "web page"),
        (encoded(b'<svg xmlns="http://www.w3.org/2000/svg"/>'), "image", "media", '"document"'),
        (encoded(PDF), "text", "media", 'Set "type"'),
        (None, "image", "media", "needs a url"),
        ({"id": other["id"]}, "document", "media.id", "no such file"),
        ({"url": local.as_uri()}, "document", "media.url", "full URL"),
    ]:
        (detail,) = refusal(account, media, kind)["details"]
        assert detail["field"] == field
        assert words in detail["message"]
    assert files_of(gateway, account) == []
    assert account.messages() == []


def test_only_base64_may_make_a_body_large(account):
    path, padding = f"{account.path}/messages", "A" * (2 << 20)
    template = {"name": "a", "language": "en", "components": [{"base64": padding}]}
    for fields in (
        {"body": padding},
        {"type": "template", "template": template},
        {"media": {"base64": padding}, "body": padding},
    ):
        error = account.api.refused(413, "POST", path, {"to": "15550100001", **fields})
        assert "Apart from media.base64" in error["message"]
    cut = '{"media": {"base64": "' + padding
    assert "ends inside" in account.api.refused(400, "POST", path, content=cut)["message"]


def test_an_upload_must_be_one_whole_file(gateway, account):
    form = {"Content-Type": "multipart/form-data; boundary=b"}
    cut = b'--b\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\nhalf a file'
    for options in (
        {"content": PDF},
        {"content": cut, "headers": form},
        {"content": cut, "headers": {"Content-Type": "multipart/form-data"}},
        {"files": {"note": (None, "no file")}},
        {"files": [("file", ("a", PDF)), ("file", ("b", PDF))]},
    ):
        error = gateway.refused(400, "POST", f"{account.path}/media", **options)
        assert "curl -F" in error["message"]
    assert files_of(gateway, account) == []
    named = upload(account, PDF, filename="b.txt")
    assert (named["filename"], named["mime_type"]) == ("b.txt", "text/plain")


def test_a_private_url_is_refused_by_default(account, receiver):
    error = refusal(account, {"url": receiver.url + "/a.pdf"})
    assert "GATEWAY_PRIVATE_MEDIA_SOURCES" in error["message"]
    assert receiver.requests == []


def test_the_providers_own_limit_is_a_413(gateway, graph):
    cloud = MetaAccount(gateway, graph.add_number()).connected()
    error = refusal(cloud, encoded(bytes(501 << 10), filename="a.webp"), "sticker", 413)
    assert "500 KB" in error["message"]
    error = refusal(cloud, encoded(picture()), "image", body="x" * 1025)
    assert "1024 characters" in error["message"]


def test_ordinary_audio_becomes_an_opus_voice_note(account):
    message = account.send(None, type="audio", voice=True, media=encoded(sound(), filename="a.wav"))
    assert message["voice"] is True
    shown = {"mime_type": "audio/ogg; codecs=opus", "filename": "a.ogg", "seconds": 3}
    assert message["media"].items() >= shown.items()
    with av.open(io.BytesIO(fetch(account, message).content)) as note:
        codec = note.streams.audio[0].codec_context
        assert (note.format.name, codec.name, codec.channels) == ("ogg", "opus", 1)
        assert note.duration / 1e6 == pytest.approx(3, abs=0.1)
    error = refusal(account, encoded(PDF, filename="a.mp3"), "audio", voice=True)
    assert "voice note" in error["message"]


def test_an_upload_is_converted_once_and_never_as_a_document(gateway, graph):
    cloud = MetaAccount(gateway, graph.add_number()).connected()
    media = {"id": upload(cloud, picture("libwebp"), "a.webp")["id"]}
    with ThreadPoolExecutor() as pool:
        sends = list(pool.map(lambda _: cloud.send(None, type="image", media=media), range(3)))
    assert {(each["media"]["filename"], each["media"]["width"]) for each in sends} == {
        ("a.jpg", 320)
    }
    assert len(files_of(gateway, cloud)) == 2
    _, mime_type, uploaded = cloud.remote.uploads[cloud.wait_sent(3)[2]["image"]["id"]]
    assert (mime_type, uploaded[:2]) == ("image/jpeg", b"\xff\xd8")
    document = cloud.send(None, type="document", media=media)
    assert fetch(cloud, document).content == picture("libwebp")


def test_meta_gets_a_csv_file_as_plain_text(gateway, graph):
    cloud = MetaAccount(gateway, graph.add_number()).connected()
    cloud.send(None, type="document", media=encoded(b"a,b", filename="a.csv"))
    sent = cloud.wait_sent()[0]["document"]
    assert (sent["filename"], cloud.remote.uploads[sent["id"]][1]) == ("a.csv", "text/plain")


def test_the_bytes_correct_a_wrong_name_and_type(account):
    media = encoded(picture(), filename="a.jpg", mime_type="text/plain")
    shown = account.send(None, type="image", media=media)["media"]
    assert (shown["filename"], shown["mime_type"]) == ("a.png", "image/png")
    for name, stated in [("invoice", "application/force-download"), ("invoice.php", "text/html")]:
        file = upload(account, PDF, name, stated)
        assert (file["filename"], file["mime_type"]) == ("invoice.pdf", "application/pdf")


def test_sizes_and_length_are_measured_outside_the_server(gateway, account):
    photo = account.send("Look", type="image", media=encoded(picture(), filename="a.png"))["media"]
    assert (photo["width"], photo["height"], photo.get("seconds")) == (320, 200, None)
    video = account.send(None, type="video", media=encoded(film(), filename="a.mp4"))["media"]
    assert (video["width"], video["height"], video["seconds"]) == (160, 120, 2)
    assert gateway.children("inspector") == []
    if sys.platform == "linux":
        assert "libavcodec" not in Path(f"/proc/{gateway.process.pid}/maps").read_text()


def test_a_key_covers_the_file_too(gateway, account):
    content, key = os.urandom(1_200_000), {"Idempotency-Key": "invoice-7"}
    path = f"{account.path}/messages"
    body = {"to": "15550100001", "type": "document", "media": encoded(content, filename="a.zip")}
    assert gateway.post(path, body, headers=key) == gateway.post(path, body, headers=key)
    body["media"] = encoded(content[:-1] + b"ab", filename="a.zip")
    assert gateway.refused(409, "POST", path, body, headers=key)["code"] == "IDEMPOTENCY_KEY_REUSED"
    assert len(account.messages()) == len(files_of(gateway, account)) == 1


def test_a_file_goes_with_the_last_message_that_holds_it(gateway, account):
    file = upload(account, PDF, "a.pdf")
    first, second = (account.send(None, type="document", media={"id": file["id"]}) for _ in "12")
    account.wait_message(second, "read")

    gateway.delete(f"{account.path}/messages/{first['message_id']}")
    assert fetch(account, second).content == PDF
    gateway.delete(f"{account.path}/messages/{second['message_id']}")

    assert gateway.refused(410, "GET", file["url"])["code"] == "MEDIA_DELETED"
    wait_for(lambda: not files_of(gateway, account), "the bytes to go")
    assert "deleted" in refusal(account, {"id": file["id"]})["message"]


def test_deleting_an_account_removes_its_files(gateway, account):
    file = upload(account, PDF, "a.pdf")
    gateway.delete(account.path)
    assert not (gateway.data / "media" / account.id).exists()
    assert gateway.refused(404, "GET", file["url"])["code"] == "MEDIA_NOT_FOUND"
