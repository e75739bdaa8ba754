import re

import pytest

from tests.support.gateway import NOWHERE
from tests.support.qr_codes import scan
from tests.support.waiting import wait_for


@pytest.mark.slow
def test_the_drawn_code_is_renewed_and_pairs_a_phone(gateway, whatsapp, start):
    gateway.account("sandbox")
    account, phone = gateway.account("linked"), whatsapp.phone()
    pairing = start(gateway, "accounts", "pair")
    first = scan(pairing, 1)
    # A code lasts a minute. A new connection brings the next one sooner.
    gateway.patch(account.path, {"config": {"proxy": whatsapp.proxy().url}})
    second = scan(pairing, 2)
    assert second != first

    phone.scan(second)
    assert pairing.wait_exit() == 0
    assert pairing.stdout.endswith(f"is connected as {phone.number}.\n")


def test_a_typed_code_pairs_a_phone(gateway, whatsapp, start):
    account, phone = gateway.account("linked"), whatsapp.phone()
    pairing = start(gateway, "accounts", "pair", account.id, "--phone", f"+{phone.number}")
    code = wait_for(lambda: re.search(r"^ +(\w{4}-\w{4})$", pairing.stdout, re.MULTILINE))[1]
    phone.enter_code(code)
    assert pairing.wait_exit() == 0
    assert account.read()["status"] == "connected"
    assert "█" not in pairing.stdout


def test_pairing_that_fails_says_why(cli, gateway, whatsapp):
    gateway.account("linked", config={"proxy": NOWHERE})
    assert "The proxy cannot be reached" in cli("accounts", "pair", exits=1).stderr
