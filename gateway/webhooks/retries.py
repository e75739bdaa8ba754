"""Decides what follows an attempt."""

import random
from typing import Literal, NamedTuple

from gateway.base import clock
from gateway.base.settings import Settings
from gateway.db.transaction import Record
from gateway.webhooks.attempt import Outcome
from gateway.webhooks.formats import FORMATS

DeliveryStatus = Literal["pending", "success", "failed", "dead"]

_JITTER = 0.1
_LONGEST_RETRY_AFTER = clock.HOUR


class Verdict(NamedTuple):
    status: DeliveryStatus
    next_attempt_at: int | None = None


def schedule_of(webhook: Record, settings: Settings) -> tuple[int, ...]:
    return settings.retry_schedule or FORMATS[webhook.format].retry_schedule


def judge(outcome: Outcome, settings: Settings) -> Verdict:
    if outcome.error is None:
        return Verdict("success")
    webhook = outcome.delivery.target.webhook
    retries_used = outcome.delivery.attempts - outcome.delivery.earlier_attempts
    is_refusal = 400 <= outcome.status_code < 500 and outcome.status_code not in (408, 429)
    if is_refusal and webhook.retry_on == "transient":
        return Verdict("failed")
    if retries_used >= webhook.retry_count:
        return Verdict("dead")
    schedule = schedule_of(webhook, settings)
    wait = schedule[min(retries_used, len(schedule) - 1)] * (1 + random.random() * _JITTER)
    asked = min((outcome.retry_after_seconds or 0) * clock.SECOND, _LONGEST_RETRY_AFTER)
    return Verdict("failed", outcome.ended + int(max(wait, asked)))
