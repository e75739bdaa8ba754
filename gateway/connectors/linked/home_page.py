"""`python -m gateway.connectors.linked.home_page` prints the revision in WhatsApp Web's page.

It reads the proxy from its input. It is a process so that it can be killed when it hangs, and so
that `serve` does not load a second HTTP client. If it fails, it prints why and exits with 1.
"""

import re
import signal
import sys

from urllib3 import Retry, exceptions

from gateway.connectors.linked.https import connections

_HOST = "web.whatsapp.com"
# WhatsApp serves the page only to what looks like a browser that opens it.
_HEADERS = {
    "User-Agent": "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) "
    "Chrome/148.0.0.0 Safari/537.36",
    "Accept": "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8",
    "Accept-Language": "en-US,en;q=0.9",
    "Sec-Fetch-Dest": "document",
    "Sec-Fetch-Mode": "navigate",
    "Sec-Fetch-Site": "none",
    "Sec-Fetch-User": "?1",
}
_REVISION = re.compile(rb'"client_revision":\s{0,9}(\d{1,20})\s{0,9}[,}]')
_CHUNK_BYTES, _OVERLAP_BYTES, _MOST_BYTES = 1 << 16, 64, 16 << 20
_LAST_SECONDS = 30


class NotFound(Exception):
    pass


def read_revision(proxy: str | None) -> int:
    # The host's own pool follows no redirect to another host.
    pool = connections(_HOST, proxy).connection_from_host(_HOST, scheme="https")
    retries = Retry(redirect=3, connect=0, read=0, other=0, respect_retry_after_header=False)
    page = pool.request("GET", "/", headers=_HEADERS, retries=retries, preload_content=False)
    if page.status != 200:
        raise NotFound(f"{_HOST} answered {page.status}")
    text, size = b"", 0
    while size < _MOST_BYTES and (chunk := page.read1(_CHUNK_BYTES)):
        text, size = text[-_OVERLAP_BYTES:] + chunk, size + len(chunk)
        if found := _REVISION.search(text):
            return int(found[1])
    raise NotFound(f"the page of {_HOST} names no version")


def _in_words(error: Exception) -> str:
    match getattr(error, "reason", error):
        case NotFound():
            return str(error)
        case exceptions.ProxyError():
            return "the proxy did not connect"
        case exceptions.SSLError():
            return f"the TLS connection to {_HOST} failed"
        case exceptions.ConnectTimeoutError():
            return f"{_HOST} cannot be reached"
    return f"the answer of {_HOST} cannot be read"


if __name__ == "__main__":
    signal.alarm(_LAST_SECONDS)  # In case the gateway is killed meanwhile.
    try:
        print(read_revision(sys.stdin.read() or None))
    except (NotFound, exceptions.HTTPError, OSError, ValueError) as error:
        print(_in_words(error))
        sys.exit(1)
