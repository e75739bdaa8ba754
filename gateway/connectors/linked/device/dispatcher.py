"""Carries out the commands that `serve` sends, several at a time."""

import logging
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import msgspec

from gateway.connectors.linked import channel
from gateway.connectors.linked.channel import Pipe
from gateway.connectors.linked.device import directory, downloads, messaging, profile
from gateway.connectors.linked.device.command_context import CommandContext
from gateway.connectors.linked.device.session import Session
from gateway.connectors.linked.device.state import Notes
from gateway.connectors.linked.library import exc
from gateway.connectors.linked.translate.errors import failure_for, pair_code_failure
from gateway.model import commands
from gateway.model.failures import ConnectorError, later, offline, refused, unknown

log = logging.getLogger(__name__)

_FINISH_SECONDS = 3
_LARGE_BYTES = 10_000_000
_HANDLERS = messaging.HANDLERS | directory.HANDLERS | profile.HANDLERS | downloads.HANDLERS


class CommandDispatcher:
    def __init__(self, session: Session, notes: Notes, pipe: Pipe) -> None:
        self._session, self._notes, self._pipe = session, notes, pipe
        # Downloads have threads of their own, so that slow ones hold up no send. neonize keeps an
        # upload in memory several times over, so large ones go one at a time.
        self._downloads, self._large_sends = ThreadPoolExecutor(4), ThreadPoolExecutor(1)
        self._others = ThreadPoolExecutor(16)
        self._changed = threading.Condition()
        self._committed: set[int] = set()
        self._finishing = False

    def submit(self, request: channel.Request) -> None:
        command = commands.decode_command(bytes(request.command))
        threads = self._others
        match command:
            case commands.FetchMedia():
                threads = self._downloads
            case commands.Send(media=file) | commands.PostStatus(media=file):
                threads = self._large_sends if file and file.size > _LARGE_BYTES else threads
        threads.submit(self._perform, request, command)

    def finish(self) -> None:
        """Lets sends that are on their way learn how they ended, and starts no more."""
        with self._changed:
            self._finishing = True
            self._changed.wait_for(lambda: not self._committed, _FINISH_SECONDS)

    def _perform(self, request: channel.Request, command: commands.Command[Any]) -> None:
        if time.monotonic() > request.deadline:
            return  # Nobody waits for the answer any more.
        context = CommandContext(
            self._session.client,
            self._session.translation_context(),
            self._notes,
            self._session.proxy,
            commit=lambda: self._commit(request),
        )
        try:
            result = msgspec.json.encode(_HANDLERS[type(command)](context, command))
            self._pipe.tell(channel.Answered(request.id, msgspec.Raw(result)))
        except Exception as error:
            failure = _as_failure(error, command, committed=request.id in self._committed)
            self._pipe.tell(channel.Failed(request.id, failure.outcome, failure.failure))
        with self._changed:
            self._committed.discard(request.id)
            self._changed.notify_all()

    def _commit(self, request: channel.Request) -> None:
        with self._changed:
            if self._finishing:
                raise offline()
            if time.monotonic() > request.deadline:
                raise later("timeout", "WhatsApp did not answer in time. Try again.")
            self._committed.add(request.id)
        self._pipe.tell(channel.Committed(request.id))


def _as_failure(
    error: Exception, command: commands.Command[Any], *, committed: bool
) -> ConnectorError:
    if isinstance(error, ConnectorError):
        return error
    if isinstance(error, exc.NeonizeError):
        if isinstance(command, commands.RequestPairCode):
            return pair_code_failure(str(error))
        return failure_for(str(error), committed=committed)
    log.error("A command failed", exc_info=error)
    title = f"The gateway could not do this ({type(error).__name__})."
    return unknown("internal_error", title) if committed else refused("internal_error", title)
