"""A TCP proxy on loopback whose connections can go silent: still open, with nothing passing."""

import socket
import threading
import time
from contextlib import suppress


class SilentProxy:
    def __init__(self, target_port, round_trip_seconds=0):
        self._delay = round_trip_seconds
        self._target, self._listener = target_port, socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._sockets, self._silent = [], set()
        # Whether new connections are silent too.
        self.is_down = False
        # The first connection whose client sends these bytes goes silent in the middle of them.
        self.cut_at = None
        threading.Thread(target=self._accept, daemon=True).start()

    def silence(self):
        """Every connection that is open now, for good."""
        self._silent.update(self._sockets)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for each in (self._listener, *self._sockets):
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                client = self._listener.accept()[0]
                self._sockets.append(client)
                if not self.is_down:
                    self._join(client)

    def _join(self, client):
        try:
            server = socket.create_connection(("127.0.0.1", self._target))
        except ConnectionRefusedError:
            client.close()
            return
        self._sockets.append(server)
        for way in ((client, server, 0), (server, client, self._delay)):
            threading.Thread(target=self._pass_on, args=way, daemon=True).start()

    def _pass_on(self, source, sink, delay):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while (data := source.recv(1 << 16)) and source not in self._silent:
                if self.cut_at and self.cut_at in data:
                    data, self.cut_at = data[: data.index(self.cut_at)], None
                    self._silent.update((source, sink))
                if delay:
                    time.sleep(delay)
                sink.sendall(data)
        if source not in self._silent:
            with suppress(OSError):
                sink.shutdown(socket.SHUT_WR)
