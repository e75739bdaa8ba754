"""One attempt at a delivery: prepare, call, and an outcome to record."""

import random
import time

from msgspec import Struct

from gateway import clock
from gateway.db.transaction import Record
from gateway.keys import Keys
from gateway.outbound.client import Answer, Outbound
from gateway.outbound.failures import NoAnswer
from gateway.outbound.guard import Guard
from gateway.webhooks.formats import FORMAT_OF_EVENT
from gateway.webhooks.formats.base import Signing

ANSWER_BYTES_KEPT = 1024


class Target(Struct, frozen=True):
    """A webhook's settings at the time of an attempt, decrypted."""

    webhook: Record
    # During an overlap, the old secret and then the new one.
    secrets: tuple[str, ...]
    headers: dict[str, str]

    @classmethod
    def of(cls, webhook: Record, keys: Keys, now: int) -> "Target":
        sealed = [webhook.sealed_secret]
        if (webhook.previous_secret_expires_at or 0) > now:
            sealed.insert(0, webhook.sealed_previous_secret)
        return cls(
            webhook,
            tuple(keys.unseal(secret, str) for secret in sealed),
            keys.unseal(webhook.sealed_headers, dict[str, str]),
        )


class Leased(Struct, frozen=True):
    """A delivery that this worker holds."""

    target: Target
    id: str
    event_id: str
    event_type: str
    body: bytes
    attempts: int
    earlier_attempts: int
    created_at: int


class Outcome(Struct, kw_only=True):
    delivery: Leased
    attempt_id: str
    started_at: int
    duration_ms: int = 0
    # 0 when nothing answered.
    status_code: int = 0
    error: str | None = None
    response_body: str | None = None
    retry_after_seconds: float | None = None


async def attempt(outbound: Outbound, guard: Guard, delivery: Leased) -> Outcome:
    """Ends within the webhook's timeout, whatever the receiver does."""
    outcome = Outcome(
        delivery=delivery,
        attempt_id=f"{delivery.id}_{random.getrandbits(32):08x}",
        started_at=clock.now(),
    )
    began, webhook = time.monotonic(), delivery.target.webhook
    try:
        answer = await outbound.post_bytes(
            webhook.url,
            headers_for(delivery, outcome.attempt_id, outcome.started_at),
            delivery.body,
            guard=guard,
            seconds=webhook.timeout_seconds,
            max_bytes=ANSWER_BYTES_KEPT,
        )
    except NoAnswer as error:
        outcome.error = str(error)
    else:
        _read(answer, outcome)
    outcome.duration_ms = round((time.monotonic() - began) * clock.SECOND)
    return outcome


def headers_for(delivery: Leased, attempt_id: str, at: int) -> dict[str, str]:
    target = delivery.target
    signing = Signing(
        delivery.event_id, delivery.event_type, attempt_id, at, delivery.body, target.secrets
    )
    return target.headers | FORMAT_OF_EVENT[delivery.event_type].headers(signing)


def _read(answer: Answer, outcome: Outcome) -> None:
    status = outcome.status_code = answer.status
    outcome.response_body = answer.body.decode(errors="replace") or None
    if 200 <= status < 300:
        return
    outcome.retry_after_seconds = answer.retry_after_seconds()
    outcome.error = f"The receiver answered {status}."
    if 300 <= status < 400:
        outcome.error += " Redirects are not followed: use the final URL."
