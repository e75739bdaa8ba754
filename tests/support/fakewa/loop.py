"""The fake's state lives on one event loop, in a background thread; tests call into it."""

import asyncio
import functools
import threading

PATIENCE_SECONDS = 30


@functools.cache
def _loop():
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="fakewa", daemon=True).start()
    return loop


def blocking(method):
    """Makes a coroutine function callable from a test's thread."""

    @functools.wraps(method)
    def call(*arguments, **options):
        work = asyncio.wait_for(method(*arguments, **options), PATIENCE_SECONDS)
        return asyncio.run_coroutine_threadsafe(work, _loop()).result()

    return call
