"""How much each token is used. Counted in this process, so that a request costs no write."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass

from gateway.base.errors import RateLimited, Unavailable
from gateway.core.access.tokens import note_use
from gateway.db.database import Database

_MINUTE = 60


@dataclass
class _Bucket:
    requests_left: float
    filled_at: float
    noted_at: float = -math.inf


class Usage:
    def __init__(self) -> None:
        self._buckets: dict[str, _Bucket] = {}

    async def count(self, db: Database, token_id: str) -> None:
        """A minute's requests may come at once; room returns evenly. Raises RateLimited."""
        limit, now = db.settings.rate_limit, time.monotonic()
        bucket = self._buckets.setdefault(token_id, _Bucket(limit, now))
        earned = (now - bucket.filled_at) * limit / _MINUTE
        bucket.requests_left, bucket.filled_at = min(bucket.requests_left + earned, limit), now
        if bucket.requests_left < 1:
            seconds = math.ceil((1 - bucket.requests_left) * _MINUTE / limit)
            raise RateLimited(
                f"Rate limit reached: a token may make {limit} requests a minute "
                f"(GATEWAY_RATE_LIMIT). Try again in {seconds} s.",
                seconds,
            )
        bucket.requests_left -= 1
        if now - bucket.noted_at >= _MINUTE:
            bucket.noted_at = now
            with suppress(Unavailable):  # Reading goes on while the disk is full.
                await db.write_unflushed(note_use, token_id)
