"""What to do about a failed attempt. Backticks mark code."""

from typing import NamedTuple


class Advice(NamedTuple):
    title: str
    steps: tuple[str, ...]


# By the first word of the error that `gateway.base.outbound.failures` gives.
_NO_ANSWER = {
    "Blocked": Advice(
        "The gateway may not call this address",
        (
            "If the receiver is yours, add its network or host name to `GATEWAY_PRIVATE_TARGETS` "
            "and restart the gateway.",
        ),
    ),
    "DNS": Advice(
        "The receiver's name was not found",
        (
            "Check the URL for a typing error, or for a tunnel address that has expired.",
            "Look the name up on the gateway's machine. A container's name is known only on its "
            "own network.",
        ),
    ),
    "TLS": Advice(
        "The secure connection failed",
        (
            "Renew the certificate if it has expired, and check that it covers this host name.",
            "Serve the whole chain: browsers fetch a missing intermediate certificate, but the "
            "gateway does not.",
            "For a receiver on a private network without a certificate, use `http://`.",
        ),
    ),
    "Timeout": Advice(
        "The receiver did not answer in time",
        (
            "Answer 200 as soon as the event is stored, and do slow work afterwards.",
            "If nothing arrives at all, a firewall may be dropping the connection.",
            "The receiver may still have processed it: ignore duplicates by the event's `id`.",
        ),
    ),
    "Connection": Advice(
        "The receiver could not be reached",
        (
            "Check that it is running, has not crashed on this event, and listens on the URL's "
            "port.",
            "In a container, `127.0.0.1` is the gateway's own container. Use the receiver's "
            "service name, and have it listen on `0.0.0.0`.",
        ),
    ),
}
_NOT_HTTP = Advice(
    "The receiver gave no usable answer",
    ("Check the URL's port, and whether it should begin with `https://` or `http://`.",),
)
_NOT_TRUSTED = Advice(
    "The receiver refused the request's authentication",
    (
        "Compare its secret with this webhook's. After a rotation it needs the new one.",
        "Verify the signature over the raw body, before any JSON parsing.",
        "If a login, a firewall or a CSRF check is in front of it, exempt this path, or add "
        "the credential to the webhook's custom headers.",
    ),
)
_WRONG_PATH = Advice(
    "The receiver has no such route",
    ("Check the URL's path, including any trailing slash, and that the route accepts `POST`.",),
)
_BY_STATUS = {
    401: _NOT_TRUSTED,
    403: _NOT_TRUSTED,
    404: _WRONG_PATH,
    405: _WRONG_PATH,
    410: _WRONG_PATH,
    413: Advice(
        "The receiver found the body too large",
        ("Raise its limit on request bodies, and that of any proxy in front of it.",),
    ),
    429: Advice(
        "The receiver's rate limit was reached",
        ("Raise its rate limit for this path, or send this webhook fewer kinds of event.",),
    ),
}
_BY_CLASS = {
    2: Advice(
        "n8n was still starting",
        ("While it updates its database, n8n answers 200 and drops the request. Wait for it.",),
    ),
    3: Advice(
        "The receiver answered with a redirect",
        (
            "Redirects are not followed. Give the webhook the final URL: often `https://`, `www.` "
            "or a slash at the end is all that differs.",
        ),
    ),
    4: Advice(
        "The receiver refused this event",
        ("Read its answer below. It should also answer 2xx to events that it ignores.",),
    ),
    5: Advice(
        "The receiver failed while handling this event",
        (
            "Look in its log at the time of the attempt. To repeat the request, use Copy as curl.",
            "A 502, 503 or 504 usually comes from a proxy whose application is down.",
        ),
    ),
}


def advise(status_code: int | None, error: str | None) -> Advice | None:
    if not error:
        return None
    if status_code:
        return _BY_STATUS.get(status_code) or _BY_CLASS.get(status_code // 100, _NOT_HTTP)
    return _NO_ANSWER.get(error.split()[0].rstrip(":"), _NOT_HTTP)
