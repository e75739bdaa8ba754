"""Makes each process that imports neonize trust the fake server's Noise root.

Python loads this file when its folder is on PYTHONPATH, so the product needs no switch for tests.
whatsmeow's root key is a Go variable that neonize has no setter for; it is assigned here in the
process's own memory. No file changes, and the certificate check still runs, against the test key.
"""

import os
import sys
from importlib.machinery import PathFinder

WHATSAPP_ROOT = bytes.fromhex("142375574d0a587166aae71ebe516437c4a28b73e3695c6ce1f7f9545da8ee6b")


def trust(root):
    import ctypes
    from pathlib import Path

    found = []
    for fields in map(str.split, Path("/proc/self/maps").read_text().splitlines()):
        if fields[1].startswith("rw") and "/neonize-linux-" in fields[-1]:
            low, high = (int(bound, 16) for bound in fields[0].split("-"))
            if (offset := ctypes.string_at(low, high - low).find(WHATSAPP_ROOT)) >= 0:
                found.append(low + offset)
    (address,) = found
    ctypes.memmove(address, root, len(WHATSAPP_ROOT))


class TrustOnImport:
    def find_spec(self, name, path=None, target=None):
        if name != "neonize" or not (spec := PathFinder.find_spec(name, path)):
            return None
        load = spec.loader.exec_module

        def load_and_trust(module):
            load(module)
            trust(bytes.fromhex(os.environ["FAKEWA_ROOT"]))

        spec.loader.exec_module = load_and_trust
        return spec


if "FAKEWA_ROOT" in os.environ:
    sys.meta_path.insert(0, TrustOnImport())
