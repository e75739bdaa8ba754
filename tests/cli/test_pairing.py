import re

import zxingcpp
from PIL import Image

from tests.support.gateway import NOWHERE
from tests.support.waiting import wait_for

# Whether the upper and the lower half of each character are lit.
HALVES = {"█": (1, 1), "▀": (1, 0), "▄": (0, 1), " ": (0, 0)}


def scan(command, number):
    """Reads the drawing of that number as a camera would, once it is whole."""

    def read():
        drawing = command.stdout.split("and scan:\n")[number]
        lines = re.findall(r"^([█▀▄ ]+)\n", drawing, re.MULTILINE)
        if not lines:
            return None
        pixels = [255 * HALVES[each][half] for line in lines for half in (0, 1) for each in line]
        picture = Image.frombytes("L", (len(lines[0]), len(lines) * 2), bytes(pixels))
        larger = picture.resize((picture.width * 4, picture.height * 4), Image.Resampling.NEAREST)
        return zxingcpp.read_barcode(larger, try_invert=False)

    command.wait_text("and scan:\n", times=number)
    return wait_for(read, "a code that can be read").text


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
    assert "Check this machine's network" in cli("accounts", "pair", exits=1).stderr
