import time
from urllib.parse import parse_qs, urlsplit

import pytest

from gateway.base import clock
from gateway.core.media.links import link_to
from tests.support.media_files import encoded
from tests.support.storage import write_beside

CONTENT = bytes(range(256)) * 3000
SIZE = len(CONTENT)


def link(account, content=CONTENT, name="clip.mp4", **fields):
    media = encoded(content, filename=name, **fields)
    return account.receive(None, type="document", media=media)["media"]["url"]


def test_a_link_needs_no_token_and_outlasts_its_event(gateway, account):
    url = link(account)
    assert gateway.http.get(url).content == CONTENT
    assert int(parse_qs(urlsplit(url).query)["expires"][0]) > time.time() + 31 * 86_400
    head = gateway.http.head(url)
    assert (head.headers["Content-Length"], head.content) == (str(SIZE), b"")
    assert gateway.http.get(url).status_code == 200


def test_a_link_opens_only_its_own_file(gateway, account):
    url, other = link(account), link(account)
    path, query = url.split("?")
    for wrong in (
        path,
        url[:-1],
        url + "é",
        url.replace("expires=", "expires=9"),
        f"{other.split('?')[0]}?{query}",
    ):
        assert gateway.refused(403, "GET", wrong)["code"] == "MEDIA_LINK_INVALID"


def test_a_link_from_long_ago_has_expired(gateway, account):
    file = account.receive(None, type="document", media=encoded(CONTENT))["media"]

    def link_made_long_ago(tx):
        tx.steady -= 33 * clock.DAY
        return link_to(tx, file["id"])

    [url] = write_beside(gateway, link_made_long_ago)
    assert gateway.refused(410, "GET", url)["code"] == "MEDIA_LINK_EXPIRED"


def test_ranges(gateway, account):
    url = link(account)
    for header, first, last in [
        ("bytes=0-0", 0, 0),
        ("bytes=100-300000", 100, 300_000),
        ("bytes=700000-", 700_000, SIZE - 1),
        ("bytes=-5", SIZE - 5, SIZE - 1),
        ("bytes=-9999999", 0, SIZE - 1),
        ("bytes=5-9999999", 5, SIZE - 1),
    ]:
        part = gateway.http.get(url, headers={"Range": header})
        assert part.status_code == 206
        assert part.headers["Content-Range"] == f"bytes {first}-{last}/{SIZE}"
        assert part.content == CONTENT[first : last + 1]
    for header in (f"bytes={SIZE}-", "bytes=-0"):
        none = gateway.http.get(url, headers={"Range": header})
        assert (none.status_code, none.headers["Content-Range"]) == (416, f"bytes */{SIZE}")
    for headers in (
        *({"Range": odd} for odd in ("bytes=9-2", "bytes=-", "bytes=0-1,5-6", "lines=1-2")),
        {"Range": "bytes=0-1", "If-Range": '"another"'},
    ):
        whole = gateway.http.get(url, headers=headers)
        assert (whole.status_code, len(whole.content)) == (200, SIZE)


@pytest.mark.parametrize(
    "mime_type", ["text/html", "image/svg+xml", "application/xhtml+xml", "video/x+xml", "text/xml"]
)
def test_a_page_is_only_ever_a_download(gateway, account, mime_type):
    url = link(account, b"<script>document.title = 'ran'</script>", "a", mime_type=mime_type)
    headers = gateway.http.get(url).headers
    assert headers["Content-Disposition"].startswith("attachment")
    assert headers["Content-Security-Policy"] == "default-src 'none'; sandbox"
    assert headers["X-Content-Type-Options"] == "nosniff"


def test_names_and_types_in_headers(gateway, account):
    headers = gateway.http.get(link(account, name='año "1".jpg')).headers
    assert headers["Content-Type"] == "image/jpeg"
    assert headers["Content-Disposition"] == (
        "inline; filename=\"a_o _1_.jpg\"; filename*=UTF-8''a%C3%B1o%20%221%22.jpg"
    )
    script = gateway.http.get(link(account, name="a.js"))
    assert script.headers["Content-Type"] == "application/octet-stream"
    odd = gateway.http.get(link(account, mime_type="text/plain; a=\r\nSet-Cookie: a=b"))
    assert odd.headers["Content-Type"] == "text/plain"
