"""Keeps a fake's answers back, so that a test can act while a call is under way."""

import threading
from contextlib import contextmanager

from tests.support.waiting import PATIENCE_SECONDS


@contextmanager
def held(asset, handler):
    """`handler` names a method of the fake, such as `on_post_messages`. It runs, and then waits."""
    original, release = getattr(asset, handler), threading.Event()

    def answer_late(*arguments):
        answer = original(*arguments)
        release.wait(PATIENCE_SECONDS)
        return answer

    setattr(asset, handler, answer_late)
    try:
        yield
    finally:
        delattr(asset, handler)
        release.set()
