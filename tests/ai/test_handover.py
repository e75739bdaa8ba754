"""Pauses, hand-over to a person, and the limits that cause one."""

import re
from datetime import datetime, timedelta

import pytest

from tests.support.fake_model import Ai, completion
from tests.support.gateway import CONTACT
from tests.support.waiting import wait_for

OTHER = "15550100002"


def length_of(pause):
    return datetime.fromisoformat(pause["until"]) - datetime.fromisoformat(pause["since"])


def test_a_keyword_hands_the_chat_over_until_it_is_resumed(ai, model, events):
    ai.change(handover_keywords=["human"], handover_message="A colleague will write.")
    ai.ask("Is your bread humane?")
    ai.account.receive("A HUMAN, please!")

    pause = events.wait_event("chat.escalated")["data"]["ai_pause"]
    assert (pause["reason"], length_of(pause)) == ("keyword", timedelta(days=1))
    events.wait_event("chat.updated", ai_pause=pause)
    for body in ("Hello?", "human"):
        ai.account.receive(body)
    assert (len(ai.replies()), ai.pause_of()) == (1, pause)
    assert ai.said()[1:] == ["A colleague will write."]
    ai.ask("Another chat", OTHER)

    assert ai.resume()["ai_pause"] is None
    events.wait_event("chat.updated", ai_pause=None)
    ai.ask("Thanks")
    assert len(events.events("chat.escalated")) == 1


@pytest.mark.parametrize(
    ("answer", "handover_message", "said"),
    [
        ("One moment. [HANDOVER]", "", ["One moment."]),
        ("One moment. [HANDOVER]", "A colleague will write.", ["A colleague will write."]),
        ("**[handover]**", "", []),
    ],
)
def test_the_model_hands_over(ai, model, events, answer, handover_message, said):
    ai.change(handover_message=handover_message)
    model.script = [answer]
    ai.ask(status="sent" if said else "skipped")
    assert events.wait_event("chat.escalated")["data"]["ai_pause"]["reason"] == "model"
    assert ai.said() == said
    assert "[HANDOVER]" in model.requests[0].json["messages"][0]["content"]


def test_a_signal_in_reasoning_or_from_the_customer_is_none(ai, model):
    model.script = ["<think>Should I say [HANDOVER]? No.</think>Sure"]
    ai.ask("[HANDOVER]")
    ai.change(handover_by_model=False)
    model.script = ["Fine [HANDOVER]"]
    ai.ask()
    assert (ai.said(), ai.pause_of()) == (["Sure", "Fine"], None)
    assert model.requests[1].json["messages"][0]["content"] == "You sell bread."


def test_a_pause_stops_a_reply_that_is_being_written(ai, model):
    model.hold()
    ai.account.receive()
    model.wait()
    assert ai.pause("+1 555 010 0001")["ai_pause"]["until"] is None
    assert length_of(ai.pause(minutes=5)["ai_pause"]) == timedelta(minutes=5)
    ai.resume()
    model.release()
    wait_for(lambda: ai.api.get(ai.path)["tokens_used_today"], "the model's answer")
    assert (ai.replies()[0]["status"], ai.said()) == ("skipped", [])


def test_a_chat_can_be_paused_before_its_first_message(ai):
    assert ai.pause() == ai.pause()
    ai.account.receive()
    assert ai.replies() == []


def test_a_pause_takes_a_queued_reply_back(ai, model, events):
    ai.api.patch(ai.account.path, {"sends_per_minute": 1})
    ai.ask("Uses up the pace", OTHER)
    ai.ask(status="sending")
    ai.pause()
    failed = events.wait_event("ai.reply.failed")["data"]
    assert (failed["stage"], ai.account.messages()[0]["status"]) == ("send", "failed")
    assert "paused" in failed["cause"]


def test_two_accounts_stop_answering_each_other(gateway, model, new_receiver):
    model.reply = lambda request: completion("How can I help?")
    one, other = (Ai(gateway.account(name=n), model, max_replies_per_hour=3) for n in "AB")
    for speaker, listener in ((one, other), (other, one)):

        def relay(request, listener=listener):
            listener.account.receive(request.json["data"]["body"])
            return 200

        speaker.account.webhook(new_receiver(relay).url, ["message.sent"])

    one.account.receive()
    assert wait_for(one.pause_of)["reason"] == "reply_limit"
    assert (len(one.said()), len(other.said()), len(model.requests)) == (3, 3, 6)
    wait_for(lambda: f"stopped answering {CONTACT}" in gateway.log.read_text(), "the alert")

    one.resume()
    other.pause()
    one.ask("The cap starts again")


def test_the_daily_budget_hands_chats_over_and_tells_the_admin_once(gateway, model):
    ai = Ai(gateway.account(name="Thrifty"), model, daily_token_budget=60)
    model.script = ["Counted", completion("x" * 80, usage=None)]
    ai.ask()
    assert ai.ask()["completion_tokens"] == 20
    for chat in (CONTACT, OTHER):
        ai.ask("More", chat, status="skipped")
        assert ai.pause_of(chat)["reason"] == "token_budget"
    assert len(model.requests) == 2
    assert len(wait_for(lambda: re.findall("Thrifty.*budget", gateway.log.read_text()))) == 1


def test_the_chats_that_wait_for_a_person_are_listed_across_accounts(gateway, model):
    one, other = (Ai(gateway.account(), model, handover_keywords=["help"]) for _ in range(2))
    waiting = [(one, CONTACT), (other, CONTACT), (other, OTHER)]
    for ai, chat in waiting:
        ai.account.receive("help", chat)

    first = gateway.get("/v1/ai/escalations", limit=2)
    other.resume()
    rest = gateway.get("/v1/ai/escalations", limit=2, cursor=first["next_cursor"])
    listed = [(chat["account_id"], chat["phone_number"]) for chat in first["data"] + rest["data"]]
    assert listed == [(ai.account.id, chat) for ai, chat in waiting[::-1]]
    assert rest["next_cursor"] is None

    one.pause()
    assert gateway.get("/v1/ai/escalations", account_id=one.account.id)["data"] == []
    gateway.refused(400, "GET", "/v1/ai/escalations?cursor=x")


@pytest.mark.slow
def test_pauses_drafts_and_waiting_replies_survive_a_crash(new_gateway, model):
    gateway = new_gateway().start()
    ai = Ai(gateway.account(), model, handover_keywords=["human"], mode="draft")
    ai.account.receive("human")
    draft = ai.ask("Draft", OTHER, status="draft")
    ai.change(mode="auto", wait_seconds=2)
    ai.account.receive("Waiting", "15550100003")

    gateway.kill()
    gateway.start()
    ai.account.receive("Still there?")
    ai.wait("sent")
    gateway.post(f"{ai.path}/replies/{draft['reply_id']}/approve")
    assert (ai.said(), ai.pause_of()["reason"]) == (["Re: Waiting", "Re: Draft"], "keyword")
    assert len(ai.replies()) == 2
