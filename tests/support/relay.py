"""Passes connections on, between ports and socket files. As a program, it is another machine.

`python -m tests.support.relay FOLDER PORTS -- COMMAND` runs COMMAND in a network namespace of
its own. Only the ports that `Machine` has named cross into it, and the gateway's own out of it.
"""

import os
import socket
import subprocess
import sys
import threading
from contextlib import suppress

from tests.support.isolation import CLONE_NEWNET, bring_loopback_up, unshare


def _socket(address):
    if isinstance(address, int):
        made = socket.socket()
        made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        made.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return made, ("127.0.0.1", address)
    return socket.socket(socket.AF_UNIX), str(address)


class Relay:
    """While `is_down`, it hangs up on whoever speaks."""

    def __init__(self, source, target):
        self._target, self.is_down = target, False
        self._listener, address = _socket(source)
        self._listener.bind(address)
        self._listener.listen(128)
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                threading.Thread(target=self._join, args=(near,), daemon=True).start()

    def _join(self, near):
        far, address = _socket(self._target)
        with near, far, suppress(OSError):
            far.connect(address)
            threading.Thread(target=self._copy, args=(far, near), daemon=True).start()
            self._copy(near, far)

    def _copy(self, source, target):
        with suppress(OSError):
            while (data := source.recv(1 << 18)) and not self.is_down:
                target.sendall(data)
        for each in (source, target):
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)


class Machine:
    """Makes `gateway` start on a machine of its own, from which it reaches only `ports`."""

    def __init__(self, gateway, ports):
        folder = gateway.folder
        self._relays = [Relay(folder / str(port), port) for port in ports]
        self._relays.append(Relay(gateway.port, folder / "in"))
        launcher = [sys.executable, "-m", __name__, str(folder), *map(str, ports), "--"]
        gateway.command = [*launcher, *gateway.command]

    def close(self):
        for relay in self._relays:
            relay.close()


def main():
    split = sys.argv.index("--")
    folder, *ports = sys.argv[1:split]
    assert unshare(CLONE_NEWNET)
    bring_loopback_up()
    for port in ports:
        Relay(int(port), f"{folder}/{port}")
    Relay(f"{folder}/in", int(os.environ["GATEWAY_PORT"]))
    sys.exit(subprocess.call(sys.argv[split + 1 :]))


if __name__ == "__main__":
    main()
