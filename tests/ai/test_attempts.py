"""The test is the worker here, on a server that has none, so that it can choose each moment."""

import asyncio
from contextlib import AsyncExitStack

import pytest
from sqlalchemy import event, select

from gateway.ai import attempts
from gateway.ai.failures import ModelFailure, Usage
from gateway.ai.generation import Written
from gateway.base import clock, ids
from gateway.base.settings import parse_settings
from gateway.core.receiving.intake import take_in
from gateway.core.sending.requests import SendRequest, accept_requests
from gateway.core.sending.validation import NewMessage
from gateway.db.tables.alerts import emails
from gateway.db.tables.stats import hourly_counters
from gateway.model.caller import SYSTEM
from gateway.model.content import Content
from gateway.model.updates import MessageDeleted, MessageSeen, Party
from gateway.ops.installation import open_database
from tests.support.fake_model import Ai
from tests.support.gateway import ADMIN, CONTACT, Gateway

CUSTOMER = Party(f"{CONTACT}@s.whatsapp.net")


@pytest.fixture(scope="module")
def server(tmp_path_factory, usual_settings):
    # With no worker, mail stays in its queue and that address is never dialled.
    settings = {"GATEWAY_WORKERS": "0", "GATEWAY_SMTP_URL": "smtp://127.0.0.1:9"}
    gateway = Gateway(tmp_path_factory.mktemp("idle"), **usual_settings() | settings)
    try:
        yield gateway.start("/healthz")
    finally:
        gateway.kill()


@pytest.fixture
def account(server):
    return server.account()


@pytest.fixture
def write(server):
    """Runs a storage function as if it were `later` milliseconds from now."""
    settings = parse_settings({name: value for name, value in server.env.items() if value})

    def run(work, *arguments, later=0):
        def shifted(tx):
            tx.now += later
            tx.steady += later
            return work(tx, *arguments)

        return runner.run(db.write(shifted))

    with asyncio.Runner() as runner:
        stack = AsyncExitStack()
        db = runner.run(stack.enter_async_context(open_database(settings)))
        yield run
        runner.run(stack.aclose())


def written(text):
    return Written(text, False, Usage(30, 10), 1)


def test_only_the_latest_claim_is_recorded_and_only_once(ai, write):
    ai.account.receive()
    first = write(attempts.claim_next, ai.account.id)
    assert write(attempts.renew, first, later=attempts.LEASE // 2)
    assert write(attempts.claim_next, ai.account.id, later=attempts.LEASE) is None
    second = write(attempts.claim_next, ai.account.id, later=2 * attempts.LEASE)

    assert not write(attempts.renew, first)
    assert not write(attempts.record, first, written("Stale"))
    assert write(attempts.record, second, written("Fresh"))
    assert not write(attempts.record, second, written("Twice"))
    assert ai.said() == ["Fresh"]

    ai.account.send("Wakes the sender, which hears no signal from this process")
    ai.wait("sent")
    counts = (
        select(hourly_counters)
        .filter_by(subject=ai.account.id)
        .where(hourly_counters.c.name.like("ai%"))
    )
    counted = {(row.name, row.label) for row in write(lambda tx: tx.all(counts))}
    assert counted == {("ai_replies", "sent"), ("ai_tokens", "prompt"), ("ai_tokens", "completion")}


def test_retries_end_and_the_admin_gets_one_email_a_day(server, model, write):
    ai = Ai(server.account(name="Unlucky"), model)
    for _ in range(2):
        ai.account.receive()
        later, waits = 0, []
        while claim := write(attempts.claim_next, ai.account.id, later=later):
            write(attempts.record, claim, ModelFailure("HTTP 503", passing=True))
            waits.append((write(attempts.next_due, ai.account.id) or 0) - clock.steady())
            later = clock.MINUTE
        assert len(waits) == 4
        assert waits[1] < waits[2]
    assert [(r["status"], r["cause"]) for r in ai.replies()] == [("failed", "HTTP 503")] * 2
    (email,) = write(lambda tx: tx.all(select(emails).where(emails.c.subject.contains("Unlucky"))))
    assert (email.recipient, email.text[:8]) == (ADMIN["email"], "HTTP 503")


def test_a_reply_that_kills_every_worker_is_given_up(ai, write):
    ai.account.receive()
    claims = [
        write(attempts.claim_next, ai.account.id, later=turn * attempts.LEASE) for turn in range(10)
    ]
    assert (len(list(filter(None, claims))), ai.replies()[0]["status"]) == (8, "failed")


def test_workers_that_come_back_late_answer_no_backlog(ai, write):
    ai.account.receive()
    assert write(attempts.claim_next, ai.account.id, later=6 * clock.MINUTE) is None
    assert "in time" in ai.wait("failed")["cause"]


def test_a_message_deleted_or_blocked_meanwhile_is_not_answered(ai, write):
    ai.account.receive(wa_message_id="WA1")
    ai.account.receive(sender="15550100002")
    deletion = MessageDeleted(wa_message_id="WA1", chat=CUSTOMER, sender=CUSTOMER, at=clock.now())
    write(take_in, ai.account.id, [deletion])
    ai.change(block=["15550100002"])
    assert [write(attempts.claim_next, ai.account.id) for _ in range(2)] == [None, None]
    assert [reply["status"] for reply in ai.replies()] == ["skipped", "skipped"]


def test_the_budget_and_the_cap_start_again(ai, write, monkeypatch):
    ai.change(daily_token_budget=40, max_replies_per_hour=1)
    ai.account.receive()
    write(attempts.record, write(attempts.claim_next, ai.account.id), written("Hi"))

    def tomorrow(tx):
        # The message's id tells when it arrived.
        monkeypatch.setattr(ids, "_latest", 0)
        monkeypatch.setattr(clock, "steady", lambda: tx.steady)
        fields = {"chat": CUSTOMER, "sender": CUSTOMER, "content": Content(type="text", body="Hi")}
        take_in(tx, ai.account.id, [MessageSeen(wa_message_id="WA2", sent_at=tx.now, **fields)])
        return attempts.claim_next(tx, ai.account.id)

    assert write(tomorrow, later=clock.DAY)


def test_an_answer_on_the_dashboard_pauses_and_one_through_the_api_does_not(ai, write):
    def answer(later=0):
        message = NewMessage(to=CONTACT, body="A person here")
        write(
            accept_requests,
            [SendRequest(SYSTEM, ai.account.id, message, "dashboard", None)],
            later=later,
        )
        return ai.pause_of()

    ai.change(mode="draft", pause_when_answered=False)
    assert answer() is None
    ai.change(pause_when_answered=True)
    ai.account.receive()
    write(attempts.record, write(attempts.claim_next, ai.account.id), written("Hi"))
    ai.account.send("From a bot")
    assert ai.pause_of() is None

    first, second = answer(), answer(later=clock.HOUR)
    assert (first["reason"], ai.replies()[0]["status"]) == ("answered", "skipped")
    assert (second["since"], second["until"] > first["until"]) == (first["since"], True)
    ai.pause()
    assert answer()["until"] is None


def test_intake_runs_no_statement_for_an_ai_that_is_off(ai, write):
    def statements_about_ai(tx, wa_message_id):
        def note(connection, cursor, statement, *_):
            run.append(statement)

        run, content = [], Content(type="text", body="Hi")
        seen = {"chat": CUSTOMER, "sender": CUSTOMER, "sent_at": tx.now, "content": content}
        event.listen(tx.connection, "before_cursor_execute", note)
        take_in(tx, ai.account.id, [MessageSeen(wa_message_id=wa_message_id, **seen)])
        event.remove(tx.connection, "before_cursor_execute", note)
        return [each for each in run if "ai_settings" in each or "ai_replies" in each]

    assert write(statements_about_ai, "WA1")
    ai.change(enabled=False)
    assert write(statements_about_ai, "WA2") == []


def test_a_delay_that_the_endpoint_names_is_waited_for_each_time(ai, write):
    ai.account.receive()
    for _ in range(5):
        claim = write(attempts.claim_next, ai.account.id, later=clock.MINUTE)
        write(attempts.record, claim, ModelFailure("HTTP 429", passing=True, wait_seconds=45))
        assert write(attempts.claim_next, ai.account.id, later=30 * clock.SECOND) is None
    assert ai.replies()[0]["status"] == "waiting"
