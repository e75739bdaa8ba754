"""What `library` relies on in neonize and protobuf."""

import subprocess
import sys
from pathlib import Path

from gateway.connectors.linked import library
from gateway.connectors.linked.library import e2e
from tests.support.gateway import ROOT
from tests.support.isolation import require_isolation
from tests.support.linked_accounts import process_of


def test_an_accounts_process_loads_none_of_what_is_left_out():
    require_isolation()
    code = "import sys, gateway.connectors.linked.device.__main__; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    packages = {name.partition(".")[0] for name in loaded}

    assert "neonize" in packages
    assert not packages & {"PIL", "httpx", "magic", "phonenumbers", "requests", "urllib3"}


def test_connecting_does_not_load_it_after_all(linked):
    """neonize's module for FFmpeg would bring asyncio and OpenSSL."""
    assert "/_asyncio." not in Path(f"/proc/{process_of(linked)}/maps").read_text()


def test_neonize_looks_up_the_log_callback_when_it_connects():
    assert "log_whatsmeow" in library.NewClient.connect_with_proxy.__code__.co_names


def test_a_protobuf_nested_past_a_hundred_is_read():
    deep = inner = e2e.Message()
    for _ in range(100):
        inner = inner.ephemeralMessage.message
    inner.conversation = "Deep"

    assert b"Deep" in e2e.Message.FromString(deep.SerializeToString()).SerializeToString()
