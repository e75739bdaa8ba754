"""Whatever a receiver does, it costs one bounded, logged attempt."""

import pytest

from tests.support.fakewa.tls import server_context
from tests.support.processes import free_port


@pytest.fixture
def only_attempt(account):
    def deliver_to(url, status):
        account.webhook(url, ["message.received"], retry_count=0, timeout_seconds=1)
        account.receive()
        [attempt] = account.wait_delivery(status)["attempt_log"]
        return attempt

    return deliver_to


def streaming(new_receiver, start, piece, pause):
    def reply(request):
        request.wire.write(start)
        while not receiver.closing.wait(pause):
            request.wire.write(piece)

    receiver = new_receiver(reply)
    return receiver


@pytest.mark.parametrize(
    "start",
    [b"HTTP/1.1 200 OK\r\nX-Slow: ", b"HTTP/1.1 200 OK\r\nContent-Length: 900\r\n\r\n"],
    ids=["drips headers", "drips the body"],
)
def test_a_2xx_status_line_is_a_success_however_slow_the_rest(only_attempt, new_receiver, start):
    attempt = only_attempt(streaming(new_receiver, start, b"x", 0.05).url, "success")
    assert attempt["status_code"] == 200


def test_a_slow_receiver_times_out(only_attempt, new_receiver):
    attempt = only_attempt(streaming(new_receiver, b"HTTP/1.1 2", b"", 0.05).url, "dead")
    assert attempt["status_code"] == 0
    assert attempt["error"] == "Timeout: 127.0.0.1 did not answer within 1 s."


def test_an_answer_without_end_is_cut(only_attempt, new_receiver):
    endless = streaming(new_receiver, b"HTTP/1.1 200 OK\r\n\r\n", b"x" * 65_536, 0)
    attempt = only_attempt(endless.url, "success")
    assert attempt["response_body"] == "x" * 1024


def test_a_redirect_is_not_followed(only_attempt, new_receiver, receiver):
    moved = new_receiver(lambda request: (307, b"", {"Location": receiver.url}))
    attempt = only_attempt(moved.url, "dead")
    assert attempt["status_code"] == 307
    assert "Redirects are not followed" in attempt["error"]
    assert receiver.requests == []


def test_a_bad_certificate_is_refused(only_attempt, new_receiver, tmp_path):
    untrusted = new_receiver(tls=server_context(tmp_path / "own.pem", ["localhost"]))
    attempt = only_attempt(f"https://localhost:{untrusted.port}", "dead")
    assert attempt["status_code"] == 0
    assert attempt["error"].startswith("TLS: the certificate of localhost is not valid (self")
    assert untrusted.requests == []


def test_a_closed_port_is_named(only_attempt):
    port = free_port()
    attempt = only_attempt(f"http://127.0.0.1:{port}", "dead")
    assert attempt["status_code"] == 0
    assert attempt["error"] == f"Connection refused: nothing is listening on 127.0.0.1:{port}."


@pytest.mark.parametrize(
    ("answer", "cause"), [(b"", "Connection lost"), (b"SSH-2.0-OpenSSH\r\n\r\n", "Bad answer")]
)
def test_an_answer_that_is_not_http(only_attempt, new_receiver, answer, cause):
    def reply(request):
        request.wire.write(answer)

    assert only_attempt(new_receiver(reply).url, "dead")["error"].startswith(cause)


def test_a_binary_answer_is_kept_as_text(only_attempt, new_receiver):
    attempt = only_attempt(new_receiver(lambda request: (500, b"\xff\xfeok")).url, "dead")
    assert attempt["response_body"] == "\ufffd\ufffdok"


def test_cookies_are_not_kept(account, new_receiver):
    receiver = new_receiver(lambda request: (500, b"", {"Set-Cookie": "session=1"}))
    account.webhook(f"http://localhost:{receiver.port}", ["message.received"], retry_count=1)
    account.receive()
    assert [request.headers["Cookie"] for request in receiver.wait(2)] == [None, None]


def test_what_n8n_drops_while_it_starts_is_sent_again(account, new_receiver):
    # The second answer is a workflow's own, which only quotes those words.
    answers = [b"n8n is starting up. Please wait", b'{"body": "n8n is starting up"}']
    n8n = new_receiver(lambda request: (200, answers.pop(0)))
    account.webhook(n8n.url, ["message.received"], retry_on="transient")
    account.receive()
    dropped, taken = account.wait_delivery("success")["attempt_log"]
    assert (dropped["status_code"], taken["error"]) == (200, None)
    assert "still starting" in dropped["error"]
