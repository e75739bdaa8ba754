"""What every call to an OpenAI-compatible endpoint shares."""

from typing import Any

from gateway import __version__
from gateway.ai.credentials import Credentials
from gateway.ai.failures import ModelFailure
from gateway.base.headers import MASK, without_credentials
from gateway.base.outbound.client import Answer
from gateway.base.outbound.failures import NoAnswer
from gateway.core.runtime import Runtime

_MOST_BYTES = 2 << 20


async def post(
    runtime: Runtime, base_url: str, path: str, body: Any, credentials: Credentials, seconds: float
) -> Answer:
    """`body` is JSON as bytes, or a form. Raises ModelFailure when no answer comes."""
    headers = {"User-Agent": f"WhatsAppGateway/{__version__}"}
    if isinstance(body, bytes):
        headers["Content-Type"] = "application/json"
    api_key, extra = credentials
    if api_key and "authorization" not in map(str.lower, extra):
        headers["Authorization"] = f"Bearer {api_key}"
    address, mark, query = base_url.partition("?")
    try:
        answer = await runtime.outbound.request(
            "POST",
            f"{address}{path}{mark}{query}",
            guard=runtime.settings.private_targets,
            seconds=seconds,
            max_bytes=_MOST_BYTES,
            headers=headers | extra,
            body=body,
        )
    except NoAnswer as error:
        passing, is_ours = error.cause not in ("blocked", "tls"), error.cause == "shortage"
        raise ModelFailure(str(error), passing=passing, wait_seconds=is_ours or None) from None
    # A refusal is shown and stored, and may quote a credential.
    secret = extra.keys() - without_credentials(extra).keys() if answer.status >= 300 else ()
    for value in (word for name in secret for word in extra[name].split()[-1:]):
        answer = answer._replace(body=answer.body.replace(value.encode(), MASK.encode()))
    return answer
