"""One webhook's deliveries in one worker."""

import sys
import time
from collections import deque
from collections.abc import Awaitable, Callable

from gateway.base.tasks import Tasks
from gateway.webhooks.attempt import Lease, Leased

_MOST_PREFETCHED = 512
# A delivery holds its webhook's settings as they were when it was leased, so it may not wait long.
_FRESH_SECONDS = 0.25
_STALLED_SECONDS = 1
_FEWEST_AT_ONCE = 4


class WebhookQueue:
    """At most `limit` attempts at once. While they end quickly, more wait ready behind them."""

    def __init__(
        self,
        deliver: Callable[[Leased], Awaitable[None]],
        tasks: Tasks,
        most_tasks: int = sys.maxsize,
    ) -> None:
        # Leased and not yet recorded.
        self.held: set[Lease] = set()
        # The webhook's `max_concurrency`, as last read.
        self.limit = 0
        self._deliver, self._tasks, self._most_tasks = deliver, tasks, most_tasks
        self._ready: deque[tuple[float, Leased]] = deque()
        self._runners = 0
        self._recent_ends: deque[float] = deque(maxlen=_MOST_PREFETCHED)
        self._moved_at = time.monotonic()

    def room(self) -> int:
        """It prefetches as many as it has just shown that it can start in time."""
        ends, since = self._recent_ends, time.monotonic() - _FRESH_SECONDS / 2
        while ends and ends[0] < since:
            ends.popleft()
        return self._allowed() + len(ends) - self._runners - len(self._ready)

    def is_stalled(self) -> bool:
        return time.monotonic() - self._moved_at > _STALLED_SECONDS

    def add(self, deliveries: list[Leased]) -> None:
        self.limit = deliveries[0].target.webhook.max_concurrency
        stale_at = time.monotonic() + _FRESH_SECONDS
        self.held.update(delivery.lease for delivery in deliveries)
        self._ready.extend((stale_at, delivery) for delivery in deliveries)
        self._start_runners()

    def take_back(self, *, everything: bool = False) -> list[Lease]:
        """The leases of those that waited too long. They stay `held` until they are given back."""
        taken = []
        while self._ready and (everything or self._ready[0][0] < time.monotonic()):
            taken.append(self._ready.popleft()[1].lease)
        self._start_runners()
        return taken

    def put_back(self, delivery: Leased) -> None:
        """For one that could not be tried. `take_back` then gives it."""
        self._ready.appendleft((0, delivery))

    def _allowed(self) -> int:
        """Each attempt needs a socket. When hanging receivers hold most, the others keep a few."""
        free = self._most_tasks - len(self._tasks)
        return min(self.limit, max(self._runners + free, _FEWEST_AT_ONCE))

    def _start_runners(self) -> None:
        while self._runners < self._allowed() and (delivery := self._next()):
            self._runners += 1
            self._tasks.start(self._run(delivery))

    def _next(self) -> Leased | None:
        if self._ready and self._ready[0][0] >= time.monotonic():
            return self._ready.popleft()[1]
        return None

    async def _run(self, delivery: Leased | None) -> None:
        try:
            while delivery:
                await self._deliver(delivery)
                self._moved_at = time.monotonic()
                self._recent_ends.append(self._moved_at)
                delivery = self._next() if self._runners <= self._allowed() else None
        finally:
            self._runners -= 1
