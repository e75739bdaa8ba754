"""HTTPS to WhatsApp's own hosts, by the way that an account's connection takes."""

import base64
import os
import ssl
import urllib.request
from contextlib import suppress
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit

import urllib3
from urllib3.contrib.socks import SOCKSProxyManager


@cache
def connections(host: str, proxy: str | None) -> urllib3.PoolManager:
    """Without a proxy of the account's, it takes the environment's, as Go does."""
    if not (proxy or urllib.request.proxy_bypass(host)):
        proxy = urllib.request.getproxies().get("https")
    tls = _trust()
    if not proxy:
        return urllib3.PoolManager(ssl_context=tls)
    parts = urlsplit(proxy if "://" in proxy else f"http://{proxy}")
    user, password = unquote(parts.username or ""), unquote(parts.password or "")
    address = parts.netloc.rpartition("@")[2]
    if parts.scheme.startswith("socks"):  # With the "h", the proxy looks the name up.
        return SOCKSProxyManager(
            f"socks5h://{address}", user or None, password or None, ssl_context=tls
        )
    login = base64.b64encode(f"{user}:{password}".encode()).decode()
    return urllib3.ProxyManager(
        f"{parts.scheme}://{address}",
        proxy_headers={"Proxy-Authorization": f"Basic {login}"} if user else None,
        proxy_ssl_context=tls,
        ssl_context=tls,
    )


def _trust() -> ssl.SSLContext:
    """As Go does, it takes every file in SSL_CERT_DIR. OpenSSL wants them named by their hash."""
    tls = ssl.create_default_context()
    for folder in filter(None, os.environ.get("SSL_CERT_DIR", "").split(":")):
        for file in Path(folder).glob("*"):
            with suppress(OSError):
                tls.load_verify_locations(file)
    return tls
