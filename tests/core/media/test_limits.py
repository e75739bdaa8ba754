"""The cap, the quota and URLs, on a server with small limits that may fetch from loopback."""

import os
import sqlite3
import time

import pytest

from tests.support import meta_payloads as meta
from tests.support.gateway import Gateway
from tests.support.media_files import encoded
from tests.support.meta_accounts import MetaAccount
from tests.support.waiting import wait_for

CAP = 1 << 20


@pytest.fixture(scope="module")
def shared_gateway(tmp_path_factory, graph, usual_settings):
    gateway = Gateway(
        tmp_path_factory.mktemp("small"),
        GATEWAY_GRAPH_URL=graph.url,
        GATEWAY_MEDIA_MAX_SIZE="1MB",
        GATEWAY_MEDIA_QUOTA="3MB",
        GATEWAY_PRIVATE_MEDIA_SOURCES="localhost",
        **usual_settings(),
    )
    try:
        yield gateway.start()
    finally:
        gateway.kill()


def allowed(receiver):
    """The setting allows the server by this name, and not by its address."""
    return f"http://localhost:{receiver.port}"


def document(media):
    return {"to": "15550100001", "type": "document", "media": media}


def full_file():
    return encoded(bytes(CAP), filename="a.zip")


def on_disk(gateway):
    return sum(path.stat().st_size for path in (gateway.data / "media").glob("*/*"))


def test_a_url_is_followed_and_its_name_and_type_kept(gateway, account, receiver):
    named = {"Content-Disposition": "attachment; filename*=UTF-8''men%C3%BA.pdf"}
    answers = {
        "/short": (302, b"", {"Location": "/files/price%20list.csv?v=2"}),
        "/files/price%20list.csv?v=2": (200, b"a,b", {"Content-Type": "binary/octet-stream"}),
        "/get": (200, b"%PDF", {"Content-Type": "application/pdf", **named}),
    }
    receiver.reply = lambda request: answers[request.path]
    for path, name, mime_type, content in [
        ("/short", "price list.csv", "text/csv", b"a,b"),
        ("/get", "menú.pdf", "application/pdf", b"%PDF"),
    ]:
        media = account.send(None, type="document", media={"url": allowed(receiver) + path})[
            "media"
        ]
        assert (media["filename"], media["mime_type"]) == (name, mime_type)
        assert gateway.http.get(media["url"]).content == content


def test_a_url_that_gives_no_file_is_refused(gateway, account, receiver, new_receiver, tmp_path):
    def cut_short(request):
        request.wire.write(b"HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\nhalf")

    elsewhere = new_receiver()
    (local := tmp_path / "a.txt").write_text("local")
    for reply, words in [
        (lambda _: 404, "HTTP 404"),
        (lambda _: (302, b"", {"Location": "/again"}), "redirects more than"),
        (lambda _: (302, b"", {"Location": elsewhere.url}), "127.0.0.1 is a private address"),
        (lambda _: (302, b"", {"Location": local.as_uri()}), "full URL"),
        (lambda _: (200, b"zipped", {"Content-Encoding": "br"}), "compresses"),
        (cut_short, "closed it before"),
    ]:
        receiver.reply = reply
        body = document({"url": allowed(receiver)})
        assert words in gateway.refused(400, "POST", f"{account.path}/messages", body)["message"]
    assert (on_disk(gateway), elsewhere.requests) == (0, [])


def test_a_repeated_key_does_not_fetch_again(gateway, account, receiver):
    receiver.reply = lambda _: (200, b"once") if len(receiver.requests) == 1 else 410
    body, key = document({"url": allowed(receiver) + "/a.txt"}), {"Idempotency-Key": "k"}
    first, second = (gateway.post(f"{account.path}/messages", body, headers=key) for _ in "12")
    assert first == second


def test_one_byte_past_the_cap_is_a_413_by_every_way(gateway, account, receiver):
    def endless(request):
        request.wire.write(b"HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n")
        while True:
            request.wire.write(bytes(CAP))

    receiver.reply = endless
    send, upload = f"{account.path}/messages", f"{account.path}/media"
    unannounced = iter([b'{"media": {"base64": "', *[b"A" * CAP] * 3])
    for path, options in [
        (send, {"json": document(encoded(bytes(CAP + 1)))}),
        (send, {"json": document(encoded(bytes(4 * CAP)))}),
        (send, {"content": unannounced}),
        (send, {"json": document({"url": allowed(receiver)})}),
        (upload, {"files": {"file": bytes(CAP + 1)}}),
        (upload, {"files": {"file": bytes(4 * CAP)}}),
    ]:
        assert "1 MB at most" in gateway.refused(413, "POST", path, **options)["message"]
    assert on_disk(gateway) == 0
    assert gateway.post(send, document(full_file()))["media"]["size"] == CAP


def test_an_incoming_file_past_the_cap_is_not_kept(gateway, graph):
    cloud = MetaAccount(gateway, graph.add_number()).connected()
    file = graph.add_media(cloud.remote, bytes(CAP + 1), "video/mp4")
    cloud.hear(messages=[meta.message("video", {"id": file.id, "mime_type": "video/mp4"})])
    error = gateway.refused(410, "GET", cloud.messages()[0]["media"]["url"])
    assert error["code"] == "MEDIA_TOO_LARGE"


def test_the_oldest_files_go_first_but_never_one_that_a_send_needs(gateway, account):
    gateway.post(f"{account.path}/disconnect")
    queued = account.send(None, type="document", media=full_file())
    strangers = gateway.account()
    flood = [strangers.receive(None, type="document", media=full_file()) for _ in range(4)]

    statuses = [gateway.http.head(each["media"]["url"]).status_code for each in [queued, *flood]]
    assert statuses == [200, 410, 410, 200, 200]
    assert gateway.refused(410, "GET", flood[0]["media"]["url"])["code"] == "MEDIA_EVICTED"
    wait_for(lambda: len(list(gateway.data.glob("media/*/*"))) == 3, "the bytes to go")

    for _ in range(2):
        last = account.send(None, type="document", media=full_file())
    error = gateway.refused(503, "POST", f"{account.path}/messages", document(full_file()))
    assert error["code"] == "MEDIA_QUOTA_FULL"
    gateway.post(f"{account.path}/connect")
    account.wait_message(last, "read")
    assert account.send(None, type="document", media=full_file())["status"] == "queued"


def test_what_nothing_holds_is_swept(new_gateway):
    gateway = new_gateway(GATEWAY_DATABASE_URL=None).start()
    account = gateway.account()
    held = account.receive(None, type="document", media=encoded(b"held", filename="a.txt"))["media"]
    unused = gateway.post(f"{account.path}/media", files={"file": ("a.txt", b"unused")})
    gateway.stop()
    folder, ancient = gateway.data / "media" / account.id, "med_" + "0" * 26
    with sqlite3.connect(gateway.data / "gateway.db") as db:
        db.execute("UPDATE media SET id = ? WHERE id = ?", (ancient, unused["id"]))
    (folder / unused["id"]).rename(folder / ancient)
    for name in ("draft_old", "draft_new"):
        (folder / name).write_bytes(b"cut off")
    for name in ("draft_old", held["id"]):
        os.utime(folder / name, (time.time() - 7200,) * 2)

    gateway.start()

    kept = {"draft_new", held["id"]}
    wait_for(lambda: {path.name for path in folder.iterdir()} == kept, "the sweep")
    assert gateway.http.get(held["url"]).content == b"held"
