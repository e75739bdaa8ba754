"""The test is the worker here, on a server that has none, so that it can choose each moment."""

import asyncio
from contextlib import AsyncExitStack
from functools import partial

import pytest
from sqlalchemy import event, select

from gateway.ai import answering
from gateway.ai.failures import ModelFailure, Usage
from gateway.ai.generation import Written
from gateway.ai.queue import REPLIES
from gateway.ai.transcription import queue
from gateway.ai.transcription.queue import TRANSCRIPTIONS
from gateway.base import clock, ids
from gateway.base.settings import parse_settings
from gateway.core.messages.tombstones import remove_messages
from gateway.core.receiving.intake import take_in
from gateway.core.sending.requests import SendRequest, accept_requests
from gateway.core.sending.validation import NewMessage
from gateway.db.tables.alerts import emails
from gateway.db.tables.stats import hourly_counters
from gateway.model.caller import SYSTEM
from gateway.model.content import Content
from gateway.model.updates import MessageDeleted, MessageSeen, Party
from gateway.ops.installation import open_database
from gateway.ops.problems.emails import mail_due
from tests.support.fake_model import Ai
from tests.support.fake_whisper import speak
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


def next_question(tx, account_id):
    return (claim := REPLIES.claim(tx, account_id)) and claim.work


def next_recording(tx, account_id):
    return (claim := TRANSCRIPTIONS.claim(tx, account_id)) and claim.item


def written(text):
    return Written(text, False, Usage(30, 10), 1)


def test_only_the_latest_claim_is_recorded_and_only_once(ai, write):
    ai.account.receive()
    first = write(next_question, ai.account.id)
    assert write(REPLIES.renew, first.reply, later=REPLIES.lease // 2)
    assert write(next_question, ai.account.id, later=REPLIES.lease) is None
    second = write(next_question, ai.account.id, later=2 * REPLIES.lease)

    assert not write(REPLIES.renew, first.reply)
    assert not write(answering.record, first, written("Stale"))
    assert write(answering.record, second, written("Fresh"))
    assert not write(answering.record, second, written("Twice"))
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
        while claim := write(next_question, ai.account.id, later=later):
            write(answering.record, claim, ModelFailure("HTTP 503", passing=True))
            waits.append((write(REPLIES.next_due, ai.account.id) or 0) - clock.steady())
            later = clock.MINUTE
        assert len(waits) == 4
        assert waits[1] < waits[2]
        write(mail_due)
    assert [(r["status"], r["cause"]) for r in ai.replies()] == [("failed", "HTTP 503")] * 2
    (email,) = write(lambda tx: tx.all(select(emails).where(emails.c.subject.contains("Unlucky"))))
    assert (email.recipient, "HTTP 503" in email.text) == (ADMIN["email"], True)


def test_a_reply_that_kills_every_worker_is_given_up(ai, write):
    ai.account.receive()
    claims = [write(next_question, ai.account.id, later=turn * REPLIES.lease) for turn in range(10)]
    assert (len(list(filter(None, claims))), ai.replies()[0]["status"]) == (8, "failed")


def test_workers_that_come_back_late_answer_no_backlog(ai, write):
    ai.account.receive()
    assert write(next_question, ai.account.id, later=6 * clock.MINUTE) is None
    assert "in time" in ai.wait("failed")["cause"]


def test_a_message_deleted_or_blocked_meanwhile_is_not_answered(ai, write):
    ai.account.receive(wa_message_id="WA1")
    ai.account.receive(sender="15550100002")
    deletion = MessageDeleted(wa_message_id="WA1", chat=CUSTOMER, sender=CUSTOMER, at=clock.now())
    write(take_in, ai.account.id, [deletion])
    ai.change(block=["15550100002"])
    assert [write(next_question, ai.account.id) for _ in range(2)] == [None, None]
    assert [reply["status"] for reply in ai.replies()] == ["skipped", "skipped"]


def test_the_budget_and_the_cap_start_again(ai, write, monkeypatch):
    ai.change(daily_token_budget=40, max_replies_per_hour=1)
    ai.account.receive()
    write(answering.record, write(next_question, ai.account.id), written("Hi"))

    def tomorrow(tx):
        # The message's id tells when it arrived.
        monkeypatch.setattr(ids, "_latest", 0)
        monkeypatch.setattr(clock, "steady", lambda: tx.steady)
        fields = {"chat": CUSTOMER, "sender": CUSTOMER, "content": Content(type="text", body="Hi")}
        take_in(tx, ai.account.id, [MessageSeen(wa_message_id="WA2", sent_at=tx.now, **fields)])
        return next_question(tx, ai.account.id)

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
    write(answering.record, write(next_question, ai.account.id), written("Hi"))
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
        claim = write(next_question, ai.account.id, later=clock.MINUTE)
        write(answering.record, claim, ModelFailure("HTTP 429", passing=True, wait_seconds=45))
        assert write(next_question, ai.account.id, later=30 * clock.SECOND) is None
    assert ai.replies()[0]["status"] == "waiting"


@pytest.fixture
def voice_note(account):
    """Gives the key of a new job, and its message's path."""
    settings = {"enabled": True, "base_url": "http://127.0.0.1:9/v1", "model": "whisper-1"}
    account.api.ok("PUT", f"{account.path}/transcription", settings | {"daily_minutes_budget": 1})

    def receive(**fields):
        path = speak(account, **fields)
        return account.id, path

    return receive


def test_a_transcription_passes_to_another_worker_and_is_charged_once(account, write, voice_note):
    key, path = voice_note()
    first = write(next_recording, key)
    assert write(queue.charge, first, 40)
    assert write(next_recording, key) is None
    second = write(next_recording, key, later=clock.MINUTE)
    assert write(queue.charge, second, 40)
    for claim, text in ((first, "Stale"), (second, "Fresh"), (second, "Twice")):
        write(TRANSCRIPTIONS.settle, claim, partial(queue.record_success, text))
    assert account.api.get(path)["transcript"] == "Fresh"

    key, path = voice_note()
    claim = write(next_recording, key)
    assert not write(queue.charge, claim, 21)
    assert write(queue.charge, claim, 60, later=clock.DAY)


def test_the_ai_stops_waiting_before_the_retries_end(ai, write, voice_note):
    key, path = voice_note()
    for tries in range(1, 10):
        claim = write(next_recording, key, later=2 * clock.HOUR)
        write(
            TRANSCRIPTIONS.settle,
            claim,
            partial(queue.record_failure, ModelFailure("HTTP 503", passing=True)),
        )
        if tries <= 3:
            asking = write(next_question, ai.account.id, later=tries * clock.SECOND)
            assert bool(asking) == (tries == 3)
    assert ai.api.get(path)["transcript_error"] == "HTTP 503"


def test_the_ai_does_not_wait_for_ever_for_a_transcript(ai, write, voice_note):
    voice_note()
    assert not write(next_question, ai.account.id, later=80 * clock.SECOND)
    assert write(next_question, ai.account.id, later=100 * clock.SECOND)


def test_a_message_that_goes_during_the_call_gets_no_transcript(account, write, voice_note):
    (deleted, _), (removed, _) = voice_note(wa_message_id="WA1"), voice_note()
    claims = [write(next_recording, key) for key in (deleted, removed)]
    deletion = MessageDeleted(wa_message_id="WA1", chat=CUSTOMER, sender=CUSTOMER, at=clock.now())
    write(take_in, account.id, [deletion])
    write(remove_messages, [claims[1].id])
    for claim in claims:
        write(TRANSCRIPTIONS.settle, claim, partial(queue.record_success, "Secret"))
    assert "Secret" not in str(
        [account.messages(), account.api.get("/v1/events", account_id=account.id)]
    )


@pytest.mark.parametrize("fields", [{"view_once": True}, {"history": True}])
def test_some_audio_is_not_transcribed(write, voice_note, fields):
    assert write(next_recording, voice_note(**fields)[0]) is None
