"""What is answered, with what prompt, and how the answer reaches the customer."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from tests.support.fake_model import KEY, Ai, completion
from tests.support.gateway import CONTACT

OTHER = "15550100002"


def test_a_message_is_answered_and_each_step_has_its_event(ai, model, events):
    model.script = ["We open at **nine**."]
    question = ai.account.receive("When do you open?")

    sent = events.wait_event("ai.reply.sent")["data"]
    generated = events.wait_event("ai.reply.generated")["data"]
    message = events.wait_event("message.sent")["data"]
    about = {"chat_id": question["chat_id"], "in_reply_to": question["message_id"], "model": "tiny"}
    about |= {"reply_id": ai.wait("sent")["reply_id"], "text": "We open at *nine*."}
    assert sent == about | {"message_ids": [message["message_id"]]}
    assert generated.pop("duration_ms") >= 0
    tokens = {"prompt_tokens": 30, "completion_tokens": 10}
    assert generated == about | tokens | {"draft": False, "handover": False}
    assert (message["origin"], message["to"], message["body"]) == ("ai", CONTACT, about["text"])
    names = [event["event"] for event in events.events()]
    order = [names.index(name) for name in ("ai.reply.generated", "message.sent", "ai.reply.sent")]
    assert order == sorted(order)

    (request,) = model.requests
    assert request.headers["Authorization"] == f"Bearer {KEY}"
    assert request.json.keys() == {"model", "messages", "stream"}
    assert request.json["messages"][0]["content"].startswith("You sell bread.")
    assert ai.pause_of() is None


def test_three_quick_messages_get_one_answer_to_all_three(ai, model):
    ai.change(wait_seconds=2)
    for body in ("Hi", "one question"):
        ai.account.receive(body)
    ai.ask("do you deliver?")
    assert model.prompts() == [[("user", "Hi\none question\ndo you deliver?")]]
    assert len(ai.said()) == len(ai.replies()) == 1


def test_an_answer_that_a_new_message_overtook_is_written_again(ai, model):
    model.hold()
    ai.account.receive("Two loaves")
    model.wait()
    ai.account.receive("no, three")
    model.release()
    ai.wait("sent")
    assert ai.said() == ["Re: Two loaves\nno, three"]
    assert ai.api.get(ai.path)["tokens_used_today"] == 80


def test_someone_who_never_stops_writing_is_answered_all_the_same(ai, model):
    def interrupt(request):
        if len(model.requests) <= 3:
            ai.account.receive(str(len(model.requests)))
        return answer(request)

    answer, model.reply = model.reply, interrupt
    ai.account.receive("0")
    ai.wait("sent", 2)
    assert ai.said() == ["Re: 0\n1\n2", "Re: 3"]


def test_a_repeated_message_is_answered_once(ai):
    ai.ask(wa_message_id="WA1")
    ai.account.receive(wa_message_id="WA1")
    assert len(ai.replies()) == 1


def test_a_prompt_holds_its_own_chat_alone(gateway, ai, model):
    Ai(gateway.account(), model).ask("secret of another account")
    ai.ask("secret of another chat", OTHER)
    ai.account.wait_message(ai.account.send("Your order is ready"), "read")
    model.script = ["**Today**"]
    ai.ask("When?")
    ai.ask("Where?")
    assert model.prompts()[-1][1:] == [
        ("assistant", "Your order is ready"),
        ("user", "When?"),
        ("assistant", "**Today**"),
        ("user", "Where?"),
    ]
    assert "secret" not in model.requests[-1].body.decode()


def test_history_is_limited_by_count_and_by_size(ai, model):
    ai.change(history_messages=2, temperature=0, max_tokens=99, extra_body={"top_p": 0.5})
    for body in ("one", "two", "three"):
        ai.ask(body)
    assert model.prompts()[-1] == [("user", "two"), ("assistant", "Re: two"), ("user", "three")]
    assert model.requests[-1].json.items() >= {"temperature": 0, "max_tokens": 99}.items()
    assert model.requests[-1].json["top_p"] == 0.5

    ai.change(history_messages=0)
    ai.ask("x" * 60_000)
    assert model.prompts()[-1] == [("user", "x" * 4000)]


def test_a_long_answer_goes_in_order_and_is_sent_when_its_last_part_is(ai, model, events):
    paragraphs = [f"{word} " * 500 + "end." for word in ("first", "second", "third")]
    model.script = ["\n\n".join(paragraphs)]
    reply = ai.ask()
    assert ai.said() == paragraphs
    assert events.wait_event("ai.reply.sent")["data"]["message_ids"] == reply["message_ids"]
    assert [e["data"]["body"] for e in events.events("message.sent")] == paragraphs


def test_reasoning_never_reaches_the_customer(ai, model):
    parts = [{"type": "thinking", "thinking": ["private"]}, {"type": "text", "text": "Three"}]
    model.script = [
        "<think>private</think>\nOne",
        completion("Two", reasoning_content="private", reasoning="private"),
        completion(parts),
    ]
    for _ in range(3):
        ai.ask()
    assert ai.said() == ["One", "Two", "Three"]


def test_lists_decide_who_is_answered(ai):
    ai.change(allow=["+1 (555) 010-0001", OTHER], block=[f"{OTHER}@c.us"])
    ai.account.receive(sender=OTHER)
    ai.account.receive(sender="15550100003")
    assert ai.replies() == []
    ai.ask()

    ai.change(private_chats=False)
    ai.account.receive()
    assert len(ai.replies()) == 1


def test_active_hours_are_in_the_accounts_time_zone(ai):
    now = datetime.now(ZoneInfo("Asia/Kathmandu"))
    start, end = (f"{now + timedelta(hours=hours):%H:%M}" for hours in (-1, 1))
    ai.change(active_hours=[{"start": start, "end": end}])
    ai.account.receive()
    assert ai.replies() == []

    ai.change(time_zone="Asia/Kathmandu")
    ai.ask()


def test_switching_off_stops_a_reply_that_is_being_written(ai, model):
    model.hold()
    ai.account.receive()
    model.wait()
    ai.change(enabled=False)
    ai.account.receive("Anyone?")
    ai.change(enabled=True)
    model.release()
    ai.ask("Hi", OTHER)
    assert [reply["status"] for reply in ai.replies()] == ["skipped", "sent"]
    assert ai.said() == ["Re: Hi"]


def test_a_slow_model_delays_neither_webhooks_nor_another_account(gateway, ai, model, events):
    model.hold()
    for number in range(12):
        ai.account.receive(sender=f"155501001{number:02d}")
    model.wait(8)
    ai.account.receive("Still delivered")
    events.wait_event("message.received", body="Still delivered")

    answer, model.reply = model.reply, lambda request: completion("Quick")
    Ai(gateway.account(), model).ask()
    assert len(ai.replies(status="generating")) == 8
    model.reply = answer
    model.release()
    ai.wait("sent", 13)
