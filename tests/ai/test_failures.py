"""The endpoint fails, or a worker does. The customer sees no error, and one reply at most."""

import pytest

from tests.support.fake_model import KEY, Ai, completion
from tests.support.processes import free_port, kill
from tests.support.waiting import wait_for

FINAL = [
    ((401, {"error": {"message": f"Incorrect API key: {KEY}"}}), "refused the API key"),
    ((404, {"error": "model 'tiny' not found"}), "no such path or model"),
    ((429, {"error": {"code": "insufficient_quota"}}), "no credit"),
    ((429, {}, {"Retry-After": "3600"}), "rate limit"),
    ((307, b"", {"Location": "/v2/chat/completions"}), "redirects"),
    ((200, {"error": {"message": "Bad model"}}), "reported an error"),
    ((200, b"<html>Welcome</html>"), "not a chat completion"),
    ((200, b"\xff\xfe"), "not a chat completion"),
    ((200, b'{"error":' + b"[" * 100_000), "not a chat completion"),
    ((200, {"choices": []}), "not a chat completion"),
    (completion({"text": "Hi"}), "not a chat completion"),
    (completion("x" * 3_000_000), "not a chat completion"),
    (completion("word " * 4000), "over 16000 characters"),
    (completion(f"|{'Head' * 100}|\n|-|\n" + "|x|\n" * 100), "over 16000 characters"),
    (completion(None), "empty"),
    (completion(" \n"), "empty"),
    (completion("<think>Let me see"), "only reasoning"),
    (completion("The user wants bread, so I should", "length"), "cut off"),
    (completion("Well", "content_filter"), "content filter"),
]


def test_what_a_retry_cannot_mend_fails_at_once(ai, model, events):
    for number, (answer, cause) in enumerate(FINAL, 1):
        model.script = [answer]
        reply = ai.ask(status="failed")
        failed = events.wait_event("ai.reply.failed", reply_id=reply["reply_id"])["data"]
        assert (failed["stage"], len(model.requests)) == ("generate", number)
        assert cause in failed["cause"]
    assert ai.said() == []
    assert ai.replies()[0]["endpoint_said"] == "Incorrect API key: [api_key]"
    assert "Incorrect" not in str(events.events())
    assert KEY not in ai.api.log.read_text()
    ai.ask("And now?")


def test_passing_failures_are_retried(gateway, model):
    cases = {
        "busy": (503, b"Service Unavailable"),
        "limited": (429, {}, {"Retry-After": "2"}),
        "hangs up": None,
        "fails inside a 200": (200, {"error": {"code": 502, "message": "Provider down"}}),
        "slow": None,
    }

    def fail_once(request):
        case = request.json["messages"][-1]["content"]
        times.setdefault(case, []).append(request.at)
        if len(times[case]) > 1:
            return completion("At last")
        if case == "slow":
            model.closing.wait()
        return cases[case]

    times, model.reply = {}, fail_once
    ai = Ai(gateway.account(), model, timeout_seconds=2)
    for number, case in enumerate(cases):
        ai.account.receive(case, f"1555010010{number}")
    ai.wait("sent", len(cases))
    assert ai.said() == ["At last"] * len(cases)
    assert times["limited"][1] - times["limited"][0] >= 2


def test_history_that_does_not_fit_the_model_is_dropped(ai, model):
    def small_context(request):
        said = "request (5353 tokens) exceeds the available context size (2048 tokens)"
        return (400, {"error": {"message": said}}) if len(request.body) > 2000 else answer(request)

    answer, model.reply = model.reply, small_context
    assert "context" in ai.ask("long " * 600, status="failed")["cause"]
    ai.ask("One")
    ai.ask("Two")
    assert model.prompts()[-1] == [("user", "One"), ("assistant", "Re: One"), ("user", "Two")]


def test_a_retry_uses_the_mended_settings(ai, model):
    ai.change(base_url=f"http://127.0.0.1:{free_port()}/v1")
    ai.account.receive()
    assert "Connection refused" in wait_for(lambda: ai.replies()[0]["cause"])
    ai.change(base_url=model.base_url)
    assert ai.wait("sent")["cause"] is None


@pytest.mark.slow
def test_two_workers_give_one_reply_also_when_they_are_killed(new_gateway, model):
    gateway = new_gateway(GATEWAY_WORKERS="2").start()
    ai = Ai(gateway.account(), model)
    for number in range(30):
        ai.account.receive(sender=f"155501001{number:02d}")
    ai.wait("sent", 30)
    assert len(model.requests) == len(ai.said()) == 30

    # More than one worker takes on at once, so both are in the middle of a reply.
    model.hold()
    model.script = ["Lost"] * 10
    for number in range(10):
        ai.account.receive("Again", f"155501001{number:02d}")
    model.wait(40)
    kill(*gateway.children("workers"))
    model.release()
    ai.wait("sent", 40)
    assert ai.said()[30:] == ["Re: Again"] * 10
