"""The download itself, from the fake media host."""

import base64
import os
from types import SimpleNamespace

import pytest

from gateway.connectors.linked.device import downloads
from gateway.model.commands import FetchMedia
from gateway.model.failures import ConnectorError
from tests.support.fakewa import Message


@pytest.fixture
def fetch(whatsapp, tmp_path, monkeypatch):
    monkeypatch.setenv("SSL_CERT_DIR", whatsapp.environment["SSL_CERT_DIR"])

    def fetch(part, proxy=None, max_bytes=10**8, client=None):
        source = base64.b64encode(Message(videoMessage=part).SerializeToString()).decode()
        context = SimpleNamespace(proxy=proxy or whatsapp.proxy().url, commit=int, client=client)
        command = FetchMedia(source=source, path=str(tmp_path / "file"), max_bytes=max_bytes)
        downloads.HANDLERS[FetchMedia](context, command)
        return (tmp_path / "file").read_bytes()

    return fetch


@pytest.mark.parametrize("scheme", ["http", "https", "socks5"])
def test_a_file_streams_through_each_kind_of_proxy(whatsapp, fetch, scheme):
    proxy, data = whatsapp.proxy(scheme), os.urandom(600_000)
    url = proxy.url.replace("//", "//me:s3%23cret@")
    assert fetch(whatsapp.media.upload("video", data), url) == data
    assert proxy.last_credentials == b"me:s3#cret"


def test_what_fails_a_check_is_refused_and_leaves_no_file(whatsapp, fetch, tmp_path):
    part = whatsapp.media.upload("video", bytes(2_000_000))
    for changes, code in [
        ({"mediaKey": bytes(32)}, "media_damaged"),
        ({"fileSha256": bytes(32)}, "media_damaged"),
        ({"directPath": ".example.test" + part["directPath"]}, "media_damaged"),
        ({"directPath": "/moved?to=https://media.test" + part["directPath"]}, "media_damaged"),
    ]:
        with pytest.raises(ConnectorError) as raised:
            fetch(part | changes)
        assert raised.value.failure.code == code
        assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("key", [{}, {"mediaKey": bytes(range(32))}])
def test_a_file_without_an_encrypted_hash_is_public_whatever_its_key(whatsapp, fetch, key):
    part = whatsapp.media.publish(b"A public file") | key
    assert fetch(part) == b"A public file"
    with pytest.raises(ConnectorError, match="damaged"):
        fetch(part | {"fileSha256": bytes(32)})


def test_an_understated_size_is_refused_before_the_end(whatsapp, fetch):
    # With this key, reaching the end would give `media_damaged`.
    part = whatsapp.media.upload("video", bytes(2_000_000)) | {"mediaKey": bytes(32)}
    with pytest.raises(ConnectorError, match="larger than"):
        fetch(part | {"fileLength": 5}, max_bytes=500_000)


def test_neonize_is_asked_when_the_usual_host_cannot_be_reached(whatsapp, fetch, monkeypatch):
    monkeypatch.delenv("SSL_CERT_DIR")
    client = SimpleNamespace(download_any=lambda pointer: pointer.videoMessage.mediaKey)
    part = whatsapp.media.upload("video", b"any")
    assert fetch(part, client=client) == part["mediaKey"]
