"""`python -m gateway.connectors.linked.device FOLDER CLOCK_ORIGIN`, started by the connector."""

import faulthandler
import fcntl
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable
from pathlib import Path

import msgspec

from gateway.base import clock
from gateway.connectors.linked import channel
from gateway.connectors.linked.channel import Pipe
from gateway.connectors.linked.device.dispatcher import CommandDispatcher
from gateway.connectors.linked.device.handover import Handover
from gateway.connectors.linked.device.session import Session
from gateway.connectors.linked.device.state import Notes
from gateway.connectors.linked.device.translator import Translator
from gateway.connectors.linked.signal_keys import roll_back
from gateway.connectors.linked.spool import Spool
from gateway.connectors.linked.store import STORE

_LAST_SECONDS = 7


def main(folder: Path) -> None:
    os.umask(0o077)
    # neonize pastes the store's path into a URL, so it is given a bare name.
    os.chdir(folder)
    logging.getLogger().setLevel(logging.WARNING)
    pipe, stopping = Pipe(), threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stopping.set())
    threading.excepthook = _crash
    first_line = sys.stdin.buffer.readline()
    # A killed gateway's process may still be draining. The lock lasts until this one ends.
    fcntl.flock(os.open("lock", os.O_CREAT | os.O_RDWR, 0o600), fcntl.LOCK_EX)

    spool, notes = Spool(folder), Notes(folder)
    spool.open_for_writing()
    session = Session(spool, notes, pipe)
    handover = Handover(pipe)
    translator = Translator(spool, notes, session, pipe, handover)
    if first_line:
        if not spool.has_room():
            pipe.tell(channel.Ended("disk_full"))
            os._exit(0)
        roll_back(folder / STORE)
        dispatcher = CommandDispatcher(session, notes, pipe)
        _in_background(_take_requests, dispatcher, handover, stopping)
        _in_background(translator.follow)
        _in_background(session.presence.follow)
        _in_background(session.run, msgspec.json.decode(first_line, type=channel.Start).proxy)
        while not stopping.wait(1):
            session.tick()
            if translator.is_stuck():
                print("fatal error: the translator is stuck", file=sys.stderr, flush=True)
                faulthandler.dump_traceback()
                os._exit(1)
            pipe.tell(channel.Alive())
        # With the gateway gone, nothing else would end a process that hangs from here on.
        signal.alarm(_LAST_SECONDS)
        dispatcher.finish()
        session.close()
    handover.close()
    translator.finish()
    # neonize's own thread never ends, and its `stop` would drop events.
    os._exit(0)


def _take_requests(
    dispatcher: CommandDispatcher, handover: Handover, stopping: threading.Event
) -> None:
    decode = msgspec.json.Decoder(channel.Request | channel.Stored).decode
    for line in sys.stdin.buffer:
        if not line.endswith(b"\n"):
            continue
        if isinstance(message := decode(line), channel.Stored):
            handover.answered(message)
        else:
            dispatcher.submit(message)
    handover.close()
    stopping.set()


def _in_background(work: Callable[..., None], *arguments: object) -> None:
    threading.Thread(target=work, args=arguments, daemon=True).start()


def _crash(failure: threading.ExceptHookArgs) -> None:
    """A process that has lost a thread would look alive and do nothing."""
    threading.__excepthook__(failure)
    os._exit(1)


if __name__ == "__main__":
    clock.set_origin(int(sys.argv[2]))
    main(Path(sys.argv[1]).resolve())
