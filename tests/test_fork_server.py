"""The tests' own shortcut must not hide what a test sets up."""

import sys

import pytest

from tests.support.fork_server import Forked

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def is_forked(gateway):
    with gateway.spawn("--version") as process:
        assert process.wait(30) == 0
    assert gateway.log.read_text().startswith("wa-gateway ")
    return isinstance(process, Forked)


def test_only_the_usual_command_and_environment_are_forked(new_gateway, whatsapp, tmp_path):
    assert is_forked(new_gateway(GATEWAY_WORKERS="2", **whatsapp.environment))
    assert not is_forked(new_gateway(PYTHONPATH=str(tmp_path)))
    assert not is_forked(new_gateway(SSL_CERT_DIR=str(tmp_path)))
    wrapped = new_gateway()
    wrapped.command.insert(0, "env")
    assert not is_forked(wrapped)


@pytest.mark.real_start
def test_the_marker_gives_a_real_start(new_gateway):
    assert not is_forked(new_gateway())
