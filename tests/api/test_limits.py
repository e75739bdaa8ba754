"""Input far past each limit of size, nesting and time."""

import http.client
import itertools
import resource
import select
import socket
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import pytest

from tests.support.isolation import require_isolation

MB = 1 << 20
HEADROOM, OFFERED = 128 * MB, 512 * MB
PART = b'--x\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\n'


def cap_memory(pid):
    held = int(Path(f"/proc/{pid}/status").read_text().split("VmData:")[1].split()[0]) << 10
    resource.prlimit(pid, resource.RLIMIT_DATA, (held + HEADROOM, resource.RLIM_INFINITY))


def status_after(gateway, start, piece):
    """Sends `start`, then `piece` again and again until the gateway answers or hangs up."""
    with socket.create_connection(("127.0.0.1", gateway.port), timeout=30) as connection:
        with suppress(ConnectionError):
            for part in itertools.chain([start], itertools.repeat(piece, OFFERED // len(piece))):
                connection.sendall(part)
                if select.select([connection], [], [], 0)[0]:
                    break
        return int(connection.recv(12)[9:])


def chunk(data):
    return b"%x\r\n%b\r\n" % (len(data), data)


def test_what_is_past_a_limit_is_refused_under_a_cap_on_memory(new_gateway):
    require_isolation()
    gateway = new_gateway(GATEWAY_MEDIA_MAX_SIZE="5MB").start()
    account = gateway.account()
    gateway.request("GET", "/")
    cap_memory(gateway.process.pid)

    def post(path, start, headers=""):
        head = f"POST {path} HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {gateway.token}\r\n"
        head += f"{headers}Transfer-Encoding: chunked\r\n\r\n"
        return status_after(gateway, head.encode() + chunk(start), chunk(b"A" * 65_536))

    signed = f"X-Hub-Signature-256: sha256={'0' * 64}\r\n"
    multipart = "Content-Type: multipart/form-data; boundary=x\r\n"
    assert post("/v1/auth/login", b'{"email": "') == 413
    assert post("/v1/meta/webhook", b'{"object": "', signed) == 413
    assert post(f"{account.path}/messages", b'{"body": "') == 413
    assert post(f"{account.path}/messages", b'{"media": {"base64": "') == 413
    assert post(f"{account.path}/media", PART, multipart) == 413
    assert status_after(gateway, b"GET /", b"a" * 65_536) == 431
    assert status_after(gateway, b"GET / HTTP/1.1\r\nX-Long: ", b"a" * 65_536) == 431
    assert status_after(gateway, b"GET / HTTP/1.1\r\n", b"X-Many: a\r\n" * 6000) == 431
    trailers = b"POST /v1/auth/login HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\nX-Long: "
    assert status_after(gateway, trailers, b"a" * 65_536) == 431
    for nested in (b"[" * MB, b'{"a":' * (MB // 5)):
        assert "nested" in gateway.refused(400, "POST", "/v1/accounts", content=nested)["message"]
    assert account.wait_message(account.send(), "read")


@pytest.mark.slow
def test_a_head_that_never_comes_is_hung_up_on_and_other_connections_are_not(gateway):
    with ExitStack() as stack:

        def connect(*, used=False):
            client = http.client.HTTPConnection("127.0.0.1", gateway.port, timeout=60)
            stack.enter_context(closing(client)).connect()
            if used:
                client.request("GET", "/healthz")
                client.getresponse().read()
            return client.sock

        idle, uploading = connect(used=True), connect()
        uploading.sendall(b"POST /v1/auth/login HTTP/1.1\r\nHost: x\r\nContent-Length: 2\r\n\r\n{")
        silent, unfinished, blank = connect(), connect(used=True), connect(used=True)
        unfinished.sendall(b"GET /healthz HTTP/1.1\r\nX-Slow: a")
        blank.sendall(b"\r\n")
        assert [stalled.recv(1) for stalled in (silent, unfinished, blank)] == [b""] * 3

        idle.sendall(b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n")
        uploading.sendall(b"}")
        assert (idle.recv(12), uploading.recv(12)) == (b"HTTP/1.1 200", b"HTTP/1.1 400")
