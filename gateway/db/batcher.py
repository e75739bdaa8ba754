"""Commits together whatever has gathered, without making a lone item wait."""

import asyncio
from collections.abc import Callable
from typing import Generic, TypeVar

from gateway.base.errors import Unavailable
from gateway.db.database import Database
from gateway.db.transaction import Transaction

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_AT_ONCE = 256


class Batcher(Generic[Item, Result]):
    """`store` gives one result for each item. An item that makes it raise fails alone."""

    def __init__(
        self, db: Database, store: Callable[[Transaction, list[Item]], list[Result]]
    ) -> None:
        self._db, self._store = db, store
        self._waiting: list[tuple[Item, asyncio.Future[Result]]] = []
        self._flusher: asyncio.Task[None] | None = None

    async def submit(self, item: Item) -> Result:
        """Returns once the item is flushed to disk."""
        future: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        self._waiting.append((item, future))
        if self._flusher is None:
            self._flusher = asyncio.create_task(self._flush())
        return await future

    async def _flush(self) -> None:
        try:
            while self._waiting:
                await self._commit([])
        finally:
            self._flusher = None

    async def _commit(self, batch: list[tuple[Item, asyncio.Future[Result]]]) -> None:
        """An empty `batch` is filled only once the write lock is held, to take in more."""

        def fill() -> None:
            if not batch:
                batch.extend(self._waiting[:_MOST_AT_ONCE])
                del self._waiting[:_MOST_AT_ONCE]

        def store(tx: Transaction) -> list[Result]:
            fill()
            return self._store(tx, [item for item, _ in batch])

        try:
            results = await self._db.write(store)
        except Exception as error:
            fill()
            if len(batch) > 1 and not isinstance(error, Unavailable):
                await self._commit(batch[: len(batch) // 2])
                await self._commit(batch[len(batch) // 2 :])
                return
            for _, future in batch:
                if not future.done():
                    future.set_exception(error)
        else:
            for (_, future), result in zip(batch, results, strict=True):
                if not future.done():
                    future.set_result(result)
