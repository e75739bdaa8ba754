"""The extra headers that a user gives for a webhook or an AI endpoint."""

import re

from gateway.base.errors import Detail, Invalid

MASK = "********"
_MOST_HEADERS = 20
_NAME = re.compile(r"[A-Za-z0-9!#$%&'*+.^_`|~-]{1,100}")
_VALUE = re.compile(r"[\t -~]{0,4096}")
_RESERVED = re.compile(
    r"content-.*|user-agent|x-webhook-(event|delivery-id|timestamp|signature.*)|x-keebai-.*"
    r"|webhook-(id|timestamp|signature)"
    r"|host|connection|keep-alive|transfer-encoding|te|trailer|upgrade|expect|accept-encoding",
    re.IGNORECASE,
)
_CREDENTIAL = re.compile(
    r"auth|token|key|secret|pass|cookie|sign|session|credential|jwt|bearer|bypass", re.IGNORECASE
)
_CREDENTIAL_VALUE = re.compile(r"(bearer|basic) ", re.IGNORECASE)


def faults_in(headers: dict[str, str]) -> list[Detail]:
    if len(headers) > _MOST_HEADERS:
        return [Detail("headers", f"Give {_MOST_HEADERS} headers at most.")]
    faults, seen = [], set()
    for name, value in headers.items():
        fault = None
        if not _NAME.fullmatch(name):
            fault = "is not a header's name. Use letters, digits and dashes."
        elif _RESERVED.fullmatch(name):
            fault = "is set by the gateway. Choose another name."
        elif name.lower() in seen:
            fault = "is given twice. Keep one."
        elif not _VALUE.fullmatch(value):
            fault = "needs a value of at most 4096 ASCII characters, with no line break."
        if fault:
            faults.append(Detail("headers", f"{name[:100]!r} {fault}"))
        seen.add(name.lower())
    return faults


def without_credentials(headers: dict[str, str]) -> dict[str, str]:
    return {
        name: value
        for name, value in headers.items()
        if not _CREDENTIAL.search(name) and not _CREDENTIAL_VALUE.match(value)
    }


def masked(headers: dict[str, str]) -> dict[str, str]:
    return dict.fromkeys(headers, MASK) | without_credentials(headers)


def unmasked(headers: dict[str, str], stored: dict[str, str]) -> dict[str, str]:
    """A client that sends back what it read keeps the stored values. Raises Invalid."""
    for name, value in headers.items():
        if value == MASK and name not in stored:
            advice = "Give its real value: a stored one is kept only for the same name and host."
            raise Invalid.field("headers", f"{name!r} is masked. {advice}")
    return {name: stored[name] if value == MASK else value for name, value in headers.items()}
