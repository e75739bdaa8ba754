"""Tells Meta's errors apart by `error.code`. The HTTP status says little: rate limits are 400s."""

import re
from collections.abc import Awaitable

from gateway.base.outbound.client import Answer
from gateway.connectors.meta.json_fields import Fields, decode, fields, identifier, text
from gateway.model.content import Failure
from gateway.model.failures import ConnectorError, Outcome

_TOKEN_REJECTED = frozenset({0, 102, 190})
SERVICE_DOWN = 2
PAIR_RATE_LIMIT = 131056
# Nothing was done, and the cause passes.
_PASSING = {
    4,  # the app's calls
    17,  # the user's calls
    32,  # the page's calls
    613,  # Instagram's calls
    80002,  # Instagram's calls, by account
    80007,  # the business's calls
    80008,  # the business's management calls
    130429,  # the number's throughput
    PAIR_RATE_LIMIT,
    131208,  # the number's group calls
    134101,  # a new template is still being synced
    2494100,  # the number is in maintenance
    SERVICE_DOWN,  # down or overloaded, as are the next three
    131016,
    131057,
    133004,
}
# "Something went wrong", which does not say whether the work was done.
_UNDECIDED = frozenset({1, 131000})
# The rest of Meta's list. Its HTTP status does not count: 3, 131045, 133000 and 134102 come as 500.
_REFUSED = {
    *(3, 10, *range(200, 300), 131005),  # permissions
    *(368, 130497, 131031, 131037, 131042, 131045, 131048, 131064, 134011),  # the account
    *(33, 100, 131008, 131009, 131051, 131052, 131053, 131055, 135000),  # the request
    *(130403, 130472, 131021, 131026, 131030, 131047, 131049, 131050),  # the recipient
    *(131020, 131041, 131207, 131215),  # the group
    *(131063, 132000, 132001, 132005, 132007, 132012, 132015, 132016, 132018),  # the template
    *(132068, 132069, 134100, 134102),  # its flow, or its use for marketing
    *(133000, 133005, 133006, 133008, 133009, 133010, 133015, 133016),  # registration
    *(2593107, 2593108),  # the sync of the phone app
}
# Limits on the whole account or template, which the next recipient would meet too: a block for
# policy, a lock, payment, the spam rate, miscategorised templates, a paused or disabled template.
LASTING_LIMITS = frozenset({368, 131031, 131042, 131048, 131064, 132015, 132016})
_INSTAGRAM_WINDOW = (2534022, 2018278)
_NO_SUCH_OBJECT = 33
_ADVICE: dict[str | int, str] = {
    190: "Make a new token at Meta and save it as the account's config.access_token.",
    131030: "A test number reaches only the recipients listed under API Setup at Meta.",
    131042: "Add a payment method in WhatsApp Manager.",
    131045: "Register the number: save its six-digit config.pin.",
    131049: "Meta limits marketing messages to each person. Wait a day before you send it again.",
    131050: "This person has stopped marketing messages. Do not send it again.",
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
    wait = answer.retry_after_seconds()
    outcome = _outcome(failure.code, answer.status, error.get("is_transient") is True)
    return ConnectorError(outcome, failure, min(wait, 3600) if wait else None)


def _outcome(code: str | int, status: int, is_transient: bool) -> Outcome:
    if code in _REFUSED:
        return "refused"
    if code in _PASSING or status == 429:
        return "later"
    if code in _UNDECIDED:
        return "unknown"
    if status >= 500:
        return "later" if status == 503 else "unknown"
    return "later" if is_transient else "refused"


async def unless_refused(call: Awaitable[Fields]) -> Fields | None:
    """Raises the errors that may pass."""
    try:
        return await call
    except ConnectorError as error:
        if error.outcome != "refused":
            raise
        return None
