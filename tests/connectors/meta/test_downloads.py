import pytest
from yarl import URL

from gateway.connectors.meta.downloads import is_metas
from gateway.connectors.meta.provider import CLOUD, INSTAGRAM
from gateway.model.commands import FetchMedia
from tests.support.fake_graph import FakeGraph

ALLOW_LOOPBACK = {"GATEWAY_PRIVATE_MEDIA_SOURCES": "127.0.0.1"}


@pytest.fixture
def elsewhere():
    with FakeGraph() as other:
        yield other


@pytest.fixture
def fetch(tmp_path):
    return lambda source, max_bytes=1 << 20: FetchMedia(
        source=source, path=str(tmp_path / "file"), max_bytes=max_bytes
    )


def test_a_file_is_fetched_by_its_id_with_the_token(graph, drive, fetch, tmp_path):
    number, content = graph.add_number(), bytes(range(256)) * 3000
    media = graph.add_media(number, content, "image/jpeg")
    assert drive(CLOUD, number.config).perform(fetch(media.id)).mime_type == "image/jpeg"
    assert (tmp_path / "file").read_bytes() == content


@pytest.mark.parametrize("size", [10, 1 << 19])
def test_a_full_disk_is_named_and_waited_out(graph, drive, size):
    number = graph.add_number()
    media = graph.add_media(number, b"x" * size, "image/jpeg")
    command = FetchMedia(source=media.id, path="/dev/full", max_bytes=size)
    failed = drive(CLOUD, number.config).failure(command)
    assert failed.outcome == "later" and "No space left" in str(failed)


@pytest.mark.parametrize("redirected", [False, True])
def test_another_private_address_is_refused_or_gets_no_token(
    graph, elsewhere, drive, fetch, redirected
):
    number, url = graph.add_number(), elsewhere.add_file(b"picture")
    if redirected:
        url = graph.add_file(status=302, headers={"Location": url})
    media = graph.add_media(number, b"picture", "image/png", url=url)

    failed = drive(CLOUD, number.config).failure(fetch(media.id))
    assert (failed.outcome, elsewhere.requests) == ("refused", [])
    assert "GATEWAY_PRIVATE_MEDIA_SOURCES" in str(failed)

    drive(CLOUD, number.config, **ALLOW_LOOPBACK).perform(fetch(media.id))
    [request] = elsewhere.requests
    assert "Authorization" not in request.headers


def test_an_address_in_an_instagram_payload_never_gets_the_token(graph, drive, fetch):
    account, url = graph.add_instagram(), graph.add_file(b"x", headers={"Content-Type": "a/b"})
    assert drive(INSTAGRAM, account.config).perform(fetch(url)).mime_type == "a/b"
    [request] = [request for request in graph.requests if url.endswith(request.path)]
    assert "Authorization" not in request.headers


@pytest.mark.parametrize(
    ("url", "trusted"),
    [
        ("https://lookaside.fbsbx.com/whatsapp_business/attachments/?mid=1", True),
        ("http://lookaside.fbsbx.com/", False),
        ("https://lookaside.fbsbx.com:8443/", False),
        ("https://notfbsbx.com/", False),
        ("https://lookaside.fbsbx.com.example.com/", False),
        ("https://lookaside.fbsbx.com@example.com/", False),
    ],
)
def test_metas_own_hosts_are_told_from_lookalikes(url, trusted):
    assert is_metas(URL(url)) is trusted


@pytest.mark.parametrize("source", ["..", "1/messages", "1?fields=x"])
def test_a_media_id_cannot_name_another_graph_path(graph, drive, fetch, source):
    failed = drive(CLOUD, graph.add_number().config).failure(fetch(source))
    assert (failed.outcome, str(failed)) == ("refused", "Meta gave no valid id for the file.")


@pytest.mark.parametrize("source", ["", "file:///nothing", "http://[", "not a url"])
def test_what_is_no_web_address_is_refused_for_good(graph, drive, fetch, source):
    instagram = drive(INSTAGRAM, graph.add_instagram().config)
    assert instagram.failure(fetch(source)).outcome == "refused"


@pytest.mark.parametrize("headers", [{}, {"Content-Length": None}])
def test_the_size_cap_holds_whatever_graph_claims(graph, drive, fetch, headers):
    number = graph.add_number()
    media = graph.add_media(number, b"x", "a/b", url=graph.add_file(b"x" * 101, headers=headers))
    cloud = drive(CLOUD, number.config)
    assert cloud.failure(fetch(media.id, max_bytes=100)).failure.code == "media_too_large"
    assert cloud.perform(fetch(media.id, max_bytes=101)).mime_type == "a/b"


@pytest.mark.parametrize(
    ("answer", "outcome"),
    [
        ({"status": 503}, "later"),
        ({"content": b"cut", "headers": {"Content-Length": 9}}, "later"),
        ({"status": 404}, "refused"),
        ({"status": 302}, "refused"),
    ],
)
def test_a_download_is_tried_again_only_where_that_can_help(graph, drive, fetch, answer, outcome):
    instagram = drive(INSTAGRAM, graph.add_instagram().config)
    assert instagram.failure(fetch(graph.add_file(**answer))).outcome == outcome
