from queue import SimpleQueue
from types import SimpleNamespace

from gateway.base.settings import parse_settings
from gateway.db.transaction import Job
from workers.broker import JobPublisher


def test_the_publisher_outlives_an_unexpected_error():
    db, tried = SimpleNamespace(before_commit=[], after_commit=[]), SimpleQueue()
    publisher = JobPublisher(SimpleNamespace(settings=parse_settings({}), namespace="x", db=db))

    def enqueue(message):
        tried.put(message.args)
        raise TypeError("unexpected")

    publisher.broker.enqueue = enqueue
    publisher.start()
    for key in ("first", "second"):
        db.after_commit[0](SimpleNamespace(jobs={Job("email", key): 1}))
        assert tried.get(timeout=10) == (key,)
