"""Says in plain words why a request got no answer."""

import errno
import os
import ssl
from http import HTTPStatus
from typing import Literal

import aiohttp

from gateway.base.outbound.guard import Blocked

Cause = Literal["blocked", "dns", "refused", "tls", "timeout", "broken", "shortage"]
_SHORTAGES = (errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM)
_NO_PROXY = "Proxy: cannot reach the proxy. Check GATEWAY_OUTBOUND_PROXY."


class NoAnswer(Exception):
    """`sent` is False only when the request certainly did not reach the other side."""

    def __init__(self, cause: Cause, message: str, *, sent: bool = False) -> None:
        super().__init__(message)
        self.cause, self.sent = cause, sent


class NotHttp(ConnectionError):
    """What came back cannot be read as an answer."""


def _can_open_a_file() -> bool:
    """Without one, a name cannot be resolved either, and the error does not say why."""
    try:
        os.close(os.open(os.devnull, os.O_RDONLY))
    except OSError as error:
        return error.errno not in _SHORTAGES
    return True


def refused_by_proxy(host: str, status: int) -> NoAnswer:
    if status == HTTPStatus.PROXY_AUTHENTICATION_REQUIRED:
        message = "Proxy: it needs a user and password (HTTP 407). Check GATEWAY_OUTBOUND_PROXY."
        return NoAnswer("refused", message)
    return NoAnswer("refused", f"Proxy: it did not connect to {host} (HTTP {status}).")


def explain(error: Exception, host: str, seconds: float, *, proxied: bool = False) -> NoAnswer:
    match error:
        case Blocked():
            return NoAnswer("blocked", f"Blocked: {error}")
        case aiohttp.ClientConnectorError() if error.errno in _SHORTAGES or not _can_open_a_file():
            return NoAnswer("shortage", "The gateway has too many open files. Raise its limit.")
        case aiohttp.ClientProxyConnectionError():
            return NoAnswer("refused", _NO_PROXY)
        case aiohttp.ClientHttpProxyError():
            return refused_by_proxy(host, error.status)
        case aiohttp.ClientConnectorError() if proxied and error.host != host:
            return NoAnswer("refused", _NO_PROXY)
        case aiohttp.ClientConnectorCertificateError():
            reason = getattr(error.certificate_error, "verify_message", "it could not be verified")
            return NoAnswer("tls", f"TLS: the certificate of {host} is not valid ({reason}).")
        case aiohttp.ClientSSLError() | ssl.SSLError():
            message = f"TLS: the handshake with {host} failed. Does that port use HTTPS?"
            return NoAnswer("tls", message, sent=isinstance(error, ssl.SSLError))
        case aiohttp.ClientConnectorDNSError():
            return NoAnswer("dns", f"DNS: the name {host} could not be resolved.")
        case aiohttp.ClientConnectorError() if error.errno == errno.ECONNREFUSED:
            message = f"Connection refused: nothing is listening on {host}:{error.port}."
            return NoAnswer("refused", message)
        case aiohttp.ClientConnectorError():
            reason = error.strerror or "it closed the connection"
            return NoAnswer("refused", f"Connection failed: cannot reach {host} ({reason}).")
        case TimeoutError():
            message = f"Timeout: {host} did not answer within {seconds:g} s."
            return NoAnswer("timeout", message, sent=True)
        case aiohttp.ClientResponseError() | NotHttp():
            return NoAnswer("broken", f"Bad answer: {host} did not answer in HTTP.", sent=True)
        case ValueError():
            return NoAnswer("broken", f"Bad request: the URL or a header for {host} is not valid.")
        case _:
            message = f"Connection lost: {host} closed it before the response was complete."
            return NoAnswer("broken", message, sent=True)
