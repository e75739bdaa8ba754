import json
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from sqlalchemy import delete

from gateway.core.events.log import NewEvent, emit
from gateway.db.facts import LAST_PRUNED_EVENT_ID, write_fact
from gateway.db.tables.events import events
from gateway.model.events import CATALOGUE
from tests.support.storage import write_beside


def now(api):
    return api.get("/v1/events", after="now")["next_cursor"]


def texts(found):
    return [event["data"]["body"] for event in found]


@contextmanager
def stream(api, last_event_id=None, **params):
    """Gives the stream's blocks, each as its fields. A comment's field is the empty name."""
    headers = {"Authorization": f"Bearer {api.token}"}
    headers |= {"Last-Event-ID": last_event_id} if last_event_id else {}

    def blocks(lines):
        block = {}
        for line in lines:
            if line:
                name, _, block[name] = line.partition(": ")
            else:
                yield block
                block = {}

    with api.http.stream("GET", "/v1/events/stream", params=params, headers=headers) as answer:
        assert answer.headers["Content-Type"].startswith("text/event-stream")
        assert answer.headers["X-Accel-Buffering"] == "no"
        yield blocks(answer.iter_lines())


def take(blocks, count):
    with_data = (json.loads(block["data"]) for block in blocks if "data" in block)
    return [next(with_data) for _ in range(count)]


def test_the_feed_has_the_very_bodies_that_webhooks_get(gateway, account, receiver):
    account.webhook(receiver.url, ordered=True)
    start = now(gateway)
    for text in ("one", "dós\n\n👍", "three"):
        account.receive(text)

    answer = gateway.request("GET", f"/v1/events?after={start}&account_id=&events=&limit=&wait=25")
    assert answer.json()["data"] == [request.json for request in receiver.wait(4)]
    assert all(request.body in answer.content for request in receiver.requests)

    first = gateway.get("/v1/events", after=start, events="message.*", limit=2)
    rest = gateway.get("/v1/events", after=first["next_cursor"], events="message.*")
    assert (texts(first["data"]), first["has_more"]) == (["one", "dós\n\n👍"], True)
    assert texts(rest["data"]) == ["three"]
    end = rest["next_cursor"]
    assert gateway.get("/v1/events", after=end, wait=0.1) == {"data": [], "next_cursor": end}


def test_a_long_poll_waits_for_an_event_that_matches(gateway, account):
    other, start = gateway.account(), now(gateway)
    query = {"after": start, "account_id": account.id, "events": "message.received,call.*"}
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(gateway.get, "/v1/events", **query)
        other.receive("not this")
        # The cursor of a quiet filter moves on too, or retention would overtake it.
        assert gateway.get("/v1/events", **query, wait=0.2)["next_cursor"] == now(gateway)
        assert not waiting.done()
        account.receive("this")
        assert texts(waiting.result()["data"]) == ["this"]


@pytest.mark.slow
def test_no_gap_and_no_repeat_while_two_processes_write(gateway):
    accounts, start, total = [gateway.account() for _ in range(3)], now(gateway), 3 * 40 + 200
    query = {"events": "message.received"}
    beside = NewEvent("message.received", accounts[0].id, CATALOGUE["message.received"].example)

    def poll():
        found, cursor = [], start
        while len(found) < total:
            page = gateway.get("/v1/events", after=cursor, limit=7, **query)
            found, cursor = found + page["data"], page["next_cursor"]
        return found

    def listen_and_reconnect():
        found = []
        while len(found) < total:
            with stream(gateway, found and found[-1]["id"], after=start, **query) as blocks:
                found += take(blocks, min(23, total - len(found)))
        return found

    with ThreadPoolExecutor(6) as pool:
        readers = [pool.submit(poll), pool.submit(listen_and_reconnect)]
        writers = [pool.submit(lambda a=a: [a.receive() for _ in range(40)]) for a in accounts]
        write_beside(gateway, *[lambda tx: emit(tx, [beside, beside])] * 100)
        for writer in writers:
            writer.result()
        polled, streamed = (reader.result() for reader in readers)

    ids = [event["id"] for event in polled]
    assert ids == sorted(set(ids))
    assert polled == streamed == poll()


def test_a_stream_from_now_can_resume_before_its_first_event(gateway, account):
    account.receive("before")
    with stream(gateway, after="now") as blocks:
        place = next(blocks)["id"]
    account.receive("while away")
    with stream(gateway, place, after="now") as blocks:
        account.receive("live")
        assert texts(take(blocks, 2)) == ["while away", "live"]


@pytest.mark.slow
def test_a_quiet_streams_heartbeat_moves_its_place_past_what_it_filters_out(gateway, account):
    with stream(gateway, after="now", events="call.*") as blocks:
        start = next(blocks)["id"]
        account.receive("not a call")
        beat = next(blocks)
    assert beat[""] == "heartbeat"
    assert start < beat["id"] <= now(gateway)


def test_a_stream_shows_a_token_its_own_accounts_until_it_is_revoked(gateway, account):
    bot, other = gateway.with_token("events:read", account_ids=[account.id]), gateway.account()
    with stream(bot, after="now", events="message.*") as blocks, ThreadPoolExecutor(1) as pool:
        other.receive("theirs")
        account.receive("ours")
        assert texts(take(blocks, 1)) == ["ours"]
        polling = pool.submit(bot.request, "GET", "/v1/events?after=now&wait=30&events=call.*")
        gateway.delete(f"/v1/tokens/{bot.token_id}")
        account.receive("too late")
        [last] = blocks
        assert last["event"] == "error"
        assert json.loads(last["data"])["error"]["code"] == "UNAUTHENTICATED"
        assert polling.result().status_code == 401


def test_a_deleted_accounts_events_can_still_be_read(gateway, account):
    gateway.delete(account.path)
    last = gateway.get("/v1/events", account_id=account.id)["data"][-1]
    assert (last["event"], last["data"]["reason"]) == ("connection.disconnected", "deleted")
    gateway.refused(404, "GET", "/v1/events?account_id=acc_never")


@pytest.mark.parametrize("path", ["/v1/events", "/v1/events/stream"])
@pytest.mark.parametrize(
    "query", ["after=42", "after=evt_" + "f" * 26, "events=message.recieved", "events=*,whatsapp.*"]
)
def test_a_bad_query_is_named(gateway, path, query):
    [detail] = gateway.refused(400, "GET", f"{path}?{query}")["details"]
    assert detail["field"] == query.partition("=")[0]


@pytest.mark.parametrize("wait", ["-1", "61", "nan", "soon"])
def test_a_bad_wait_is_named(gateway, wait):
    assert gateway.refused(400, "GET", f"/v1/events?wait={wait}")["details"][0]["field"] == "wait"


@pytest.mark.slow
def test_a_long_log_retention_and_shutdown(new_gateway):
    gateway = new_gateway(GATEWAY_WORKERS="0").start("/healthz")
    empty = now(gateway)
    account = gateway.account()
    noise = NewEvent("call.received", account.id, CATALOGUE["call.received"].example)
    write_beside(gateway, lambda tx: emit(tx, [noise] * 25_000))
    cursor = now(gateway)
    account.receive("rare")
    found = gateway.get("/v1/events", after=empty, events="message.received")
    assert texts(found["data"]) == ["rare"]

    def prune(tx):
        tx.execute(delete(events).where(events.c.id <= cursor))
        write_fact(tx, LAST_PRUNED_EVENT_ID, cursor)

    write_beside(gateway, prune)
    for path in ("/v1/events", "/v1/events/stream"):
        assert gateway.refused(410, "GET", f"{path}?after={empty}")["code"] == "CURSOR_EXPIRED"
    assert gateway.get("/v1/events") == gateway.get("/v1/events", after=cursor)

    request = f"GET /v1/events?after=now&wait=60 HTTP/1.1\r\nAuthorization: Bearer {gateway.token}"
    with socket.create_connection(("127.0.0.1", gateway.port)) as polling:
        polling.sendall(f"{request}\r\nHost: localhost\r\n\r\n".encode())
        with stream(gateway, after="now") as blocks:
            next(blocks)
            assert gateway.stop() == 0
            # Both end in good form. Had the server given up on them, they would be cut off.
            assert all("data" not in block for block in blocks)
        assert polling.recv(100).startswith(b"HTTP/1.1 200")


def test_openapi_has_the_type_of_every_events_data(gateway):
    spec = gateway.get("/schema/openapi.json")
    schemas = spec["components"]["schemas"]
    references = schemas["Event"]["discriminator"]["mapping"]
    assert list(references) == list(spec["webhooks"]) == list(CATALOGUE)
    for event in gateway.get("/v1/event-types")["data"]:
        envelope = schemas[references[event["name"]].rpartition("/")[2]]
        data = schemas[envelope["properties"]["data"]["$ref"].rpartition("/")[2]]
        assert set(data["required"]) <= set(event["example"]) <= set(data["properties"])
