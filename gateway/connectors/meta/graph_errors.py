"""Tells Meta's errors apart by `error.code`. The HTTP status says little: rate limits are 400s."""

import re

from gateway.base.outbound.client import Answer
from gateway.connectors.meta.json_fields import Fields, decode, fields, identifier, text
from gateway.model.content import Failure
from gateway.model.failures import ConnectorError, Outcome

_TOKEN_REJECTED = frozenset({0, 102, 190})
# Seconds to wait, for limits that are known to last. None leaves it to the caller's back-off.
_WAITS: dict[str | int, float | None] = {
    4: None,  # the app's calls
    17: None,  # the user's calls
    32: None,  # the page's calls
    613: None,  # Instagram's calls
    80002: None,  # Instagram's calls, by account
    80007: None,  # the business's calls
    80008: None,  # the business's management calls
    130429: None,  # the number's throughput
    131056: 6,  # one recipient
    2: None,  # down or overloaded, as are the next three
    131016: None,
    131057: None,
    133004: None,
}
# "Something went wrong", which does not say whether the work was done.
_UNDECIDED = frozenset({1, 131000})
# A lasting refusal, though it comes as HTTP 500.
_NO_CAPABILITY = 3
_INSTAGRAM_WINDOW = (2534022, 2018278)
_NO_SUCH_OBJECT = 33
_ADVICE: dict[str | int, str] = {
    190: "Make a new token at Meta and save it as the account's config.access_token.",
    131030: "A test number reaches only the recipients listed under API Setup at Meta.",
    131042: "Add a payment method in WhatsApp Manager.",
    131047: "More than 24 hours after someone's last message, only a template reaches them. "
    "Send a template, and write freely once they answer.",
    132000: "Give as many parameters as the template has.",
    132001: "Check the name and the language against the account's approved templates.",
    133010: "Save the number's six-digit config.pin, and the gateway registers it.",
}
_CODE_PREFIX = re.compile(r"^\(#[0-9]+\) ")


class TokenRejected(ConnectorError):
    """Nothing was done, and nothing will be until the account has another token."""


def read_failure(error: Fields) -> Failure:
    """From an error in an answer or in a failed status: Meta's words, then any advice."""
    given = identifier(error.get("code")) or "unknown"
    code = int(given) if given.isascii() and given.isdigit() and len(given) < 10 else given
    title = text(error.get("title")) or text(error.get("message")) or "Meta gave no reason."
    details = (
        text(fields(error.get("error_data")).get("details"))
        or text(error.get("error_user_msg"))
        or text(error.get("details"))
    )
    details = " ".join(filter(None, (details, _advice(code, error)))) or None
    return Failure(code=code, title=_CODE_PREFIX.sub("", title), details=details)


def _advice(code: str | int, error: Fields) -> str | None:
    if error.get("error_subcode") in _INSTAGRAM_WINDOW:
        return "Instagram allows replies for 24 hours after someone's last message."
    if error.get("error_subcode") == _NO_SUCH_OBJECT:
        return "Check the id, and that the token has access to it."
    if "appsecret_proof" in (text(error.get("message")) or ""):
        return "Check that config.app_secret belongs to the app that the token was made for."
    return _ADVICE.get(code)


def read_error(answer: Answer) -> ConnectorError:
    error = fields(fields(decode(answer.body)).get("error"))
    if error:
        failure = read_failure(error)
    else:
        title = f"Meta's Graph API answered with HTTP {answer.status}."
        failure = Failure(code=f"http_{answer.status}", title=title)
    if failure.code in _TOKEN_REJECTED:
        return TokenRejected("later", failure)
    outcome: Outcome = "refused"
    if failure.code in _WAITS or answer.status in (429, 503):
        outcome = "later"
    elif failure.code in _UNDECIDED or (answer.status >= 500 and failure.code != _NO_CAPABILITY):
        outcome = "unknown"
    elif error.get("is_transient") is True:
        outcome = "later"
    wait = answer.retry_after_seconds() or _WAITS.get(failure.code)
    return ConnectorError(outcome, failure, wait and min(wait, 3600))
