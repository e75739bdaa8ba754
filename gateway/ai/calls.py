"""What every call to an OpenAI-compatible endpoint shares."""

from typing import Any

from gateway import __version__
from gateway.ai.failures import ModelFailure
from gateway.base.outbound.client import Answer
from gateway.base.outbound.failures import NoAnswer
from gateway.core.runtime import Runtime

_MOST_BYTES = 2 << 20


async def post(
    runtime: Runtime, base_url: str, path: str, body: Any, *, api_key: str | None, seconds: float
) -> Answer:
    """`body` is JSON as bytes, or a form. Raises ModelFailure when no answer comes."""
    headers = {"User-Agent": f"WhatsAppGateway/{__version__}"}
    if isinstance(body, bytes):
        headers["Content-Type"] = "application/json"
    if api_key:
        headers["Authorization"] = f"Bearer {api_key}"
    address, mark, query = base_url.partition("?")
    try:
        return await runtime.outbound.request(
            "POST",
            f"{address}{path}{mark}{query}",
            guard=runtime.settings.private_targets,
            seconds=seconds,
            max_bytes=_MOST_BYTES,
            headers=headers,
            body=body,
        )
    except NoAnswer as error:
        passing, is_ours = error.cause not in ("blocked", "tls"), error.cause == "shortage"
        raise ModelFailure(str(error), passing=passing, wait_seconds=is_ours or None) from None
