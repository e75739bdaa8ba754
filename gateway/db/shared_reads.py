"""Lets callers that ask the same thing at the same time share one read."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class SharedReads(Generic[T]):
    """Not a cache: each caller gets the answer of a read that began after it asked."""

    def __init__(self) -> None:
        self._latest: dict[str, asyncio.Task[T]] = {}
        self._not_begun: set[str] = set()

    async def get(self, key: str, read: Callable[[], Awaitable[T]]) -> T:
        if key not in self._not_begun:
            self._not_begun.add(key)
            self._latest[key] = asyncio.create_task(self._run(key, read, self._latest.get(key)))
        return await asyncio.shield(self._latest[key])

    async def _run(
        self, key: str, read: Callable[[], Awaitable[T]], earlier: asyncio.Task[T] | None
    ) -> T:
        if earlier:
            await asyncio.wait([earlier])
        self._not_begun.discard(key)
        try:
            return await read()
        finally:
            if key not in self._not_begun:
                del self._latest[key]
