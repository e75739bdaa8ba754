"""The endpoint fails, or a worker does. The customer sees no error, and one reply at most."""

import os
import signal

import httpx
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


def test_retries_end(ai, model, events):
    model.script = [(500, {}, {"Retry-After": "0"})] * 9
    reply = ai.ask(status="failed")
    assert (len(model.requests), ai.said()) == (4, [])
    assert events.wait_event("ai.reply.failed")["data"]["cause"] == reply["cause"]
    assert "HTTP 500" in reply["cause"]


def test_a_retry_uses_the_mended_settings(ai, model):
    ai.change(base_url=f"http://127.0.0.1:{free_port()}/v1")
    ai.account.receive()
    assert "Connection refused" in wait_for(lambda: ai.replies()[0]["cause"])
    ai.change(base_url=model.base_url)
    assert ai.wait("sent")["cause"] is None


@pytest.fixture
def two_workers(new_gateway):
    gateway = new_gateway(GATEWAY_WORKERS="2").start()
    wait_for(lambda: len(gateway.children("workers")) == 2)
    return gateway


def freeze(pid, account):
    os.kill(pid, signal.SIGSTOP)
    try:
        return account.api.ok("PATCH", account.path, {"name": "Can still write"}, timeout=2)
    except httpx.TimeoutException:
        os.kill(pid, signal.SIGCONT)


def test_workers_that_race_die_or_wake_late_give_one_reply(two_workers, model):
    ai = Ai(two_workers.account(), model)
    for number in range(30):
        ai.account.receive(sender=f"155501001{number:02d}")
    ai.wait("sent", 30)
    assert len(model.requests) == len(ai.said()) == 30

    # Each worker takes 8 replies of an account. One is killed, and one outlives its leases.
    model.hold()
    model.script = ["Stale"] * 16
    for number in range(16):
        ai.account.receive("Again", f"155501001{number:02d}")
    model.wait(46)
    killed, frozen = two_workers.children("workers")
    kill(killed)
    wait_for(lambda: freeze(frozen, ai.account), "a moment at which the worker is not writing")
    model.release()
    ai.wait("sent", 46)
    os.kill(frozen, signal.SIGCONT)
    wait_for(lambda: ai.api.get(ai.path)["tokens_used_today"] == (46 + 8) * 40, "the late answers")
    assert ai.said()[30:] == ["Re: Again"] * 16
