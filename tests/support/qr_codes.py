"""Reads the QR codes that a command draws in the terminal."""

import re

import zxingcpp
from PIL import Image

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
