"""One run of an account's process, as `serve` sees it."""

import asyncio
import itertools
import os
import re
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self, TypeVar

import msgspec
import structlog

from gateway.base import children, clock
from gateway.base.tasks import Tasks
from gateway.connectors.linked import channel
from gateway.connectors.linked.config import without_credentials
from gateway.connectors.linked.spool_reader import Intake
from gateway.model.commands import Command, decode_result
from gateway.model.failures import ConnectorError, later, offline, unknown

log = structlog.get_logger()

Result = TypeVar("Result")

_COMMIT_SECONDS, _ANSWER_SECONDS = 105, 115
_STOP_SECONDS = 8
_LONGEST_LINE = 1 << 28
_LEAN = {
    # Go and malloc would each keep memory for every core.
    "GOMAXPROCS": "2",
    "MALLOC_ARENA_MAX": "2",
    # malloc would keep what a file once took.
    "MALLOC_MMAP_THRESHOLD_": "131072",
    # Go's heap may grow by half between collections, and not double.
    "GOGC": "50",
}
# neonize would tag each private send as a bot's, which phones show as an AI label.
_NO_BOT_TAG = {"NEONIZE_BOT_TAG": "off"}
_SECRET_NAME = re.compile(r"^GATEWAY_|PASSWORD|SECRET|TOKEN|_KEY$")
_TRACE = re.compile(r"^(panic:|fatal error:|Traceback).*", re.MULTILINE | re.DOTALL)


@dataclass
class _Pending:
    answer: asyncio.Future[bytes | ConnectorError]
    committed: bool = False


class AccountProcess:
    def __init__(self, process: asyncio.subprocess.Process, name: str, intake: Intake) -> None:
        assert process.stdin and process.stdout and process.stderr
        self.notices: asyncio.Queue[channel.ConnectionNotice] = asyncio.Queue()
        self._process, self._input, self._intake = process, process.stdin, intake
        self._storing = Tasks()
        self._log = log.bind(account_id=name)
        self._pending: dict[int, _Pending] = {}
        self._request_ids = itertools.count()
        self._watchdog = children.Watchdog(name, process)
        self._errors = asyncio.create_task(self._last_errors(process.stderr))
        self._listening = asyncio.create_task(self._listen(process.stdout))

    @classmethod
    async def spawn(cls, folder: Path, intake: Intake, environment: dict[str, str]) -> Self:
        inherited = {k: v for k, v in os.environ.items() if not _SECRET_NAME.search(k)}
        process = await children.spawn_module(
            "gateway.connectors.linked.device",
            str(folder),
            str(clock.origin()),
            env=_LEAN | inherited | _NO_BOT_TAG | environment,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.PIPE,
            limit=_LONGEST_LINE,
        )
        return cls(process, folder.name, intake)

    def connect(self, proxy: str | None) -> None:
        self._input.write(channel.line(channel.Start(proxy)))

    async def ask(self, command: Command[Result]) -> Result:
        if self._listening.done() or self._input.is_closing():
            raise offline()
        encoded = msgspec.Raw(msgspec.json.encode(command))
        request = channel.Request(
            next(self._request_ids), encoded, time.monotonic() + _COMMIT_SECONDS
        )
        pending = self._pending[request.id] = _Pending(asyncio.get_running_loop().create_future())
        self._input.write(channel.line(request))
        try:
            answer = await asyncio.wait_for(pending.answer, _ANSWER_SECONDS)
        except TimeoutError:
            raise _cut_off(pending, "timeout", "WhatsApp did not answer in time.") from None
        finally:
            del self._pending[request.id]
        if isinstance(answer, ConnectorError):
            raise answer
        return decode_result(command, answer)

    async def stop(self) -> None:
        """Lets it finish its sends and spool what it holds."""
        self._watchdog.close()
        self._input.close()
        try:
            await asyncio.wait([self._listening], timeout=_STOP_SECONDS)
        finally:
            with suppress(ProcessLookupError):
                self._process.kill()
        await asyncio.wait([self._listening])

    async def _listen(self, output: asyncio.StreamReader) -> None:
        try:
            while (line := await output.readline()).endswith(b"\n"):
                self._handle(channel.notices.decode(line))
            errors, code = await self._errors, await self._process.wait()
            if code:
                trace = found.group()[:2000] if (found := _TRACE.search(errors)) else errors[-2000:]
                self._log.warning("account process ended", code=code, output=trace)
        finally:
            self._watchdog.close()
            self.notices.put_nowait(channel.Ended("crashed"))
            for pending in self._pending.values():
                _resolve(pending, _cut_off(pending, "interrupted", "The account's process ended."))

    def _handle(self, notice: channel.AnyNotice) -> None:
        self._watchdog.heard()
        if isinstance(notice, channel.Alive):
            return
        if isinstance(notice, channel.Updates):
            self._storing.start(self._store(notice))
        elif isinstance(notice, channel.Spooled):
            self._intake.wake()
        elif isinstance(notice, channel.Noticed):
            self._log.warning(notice.what)
        elif isinstance(notice, channel.ConnectionNotice):
            self.notices.put_nowait(notice)
        elif pending := self._pending.get(notice.id):
            match notice:
                case channel.Committed():
                    pending.committed = True
                case channel.Answered():
                    _resolve(pending, bytes(notice.result))
                case channel.Failed():
                    _resolve(pending, ConnectorError(notice.outcome, notice.failure))

    async def _store(self, notice: channel.Updates) -> None:
        succeeded = await self._intake.store(notice.updates)
        if not self._input.is_closing():
            self._input.write(channel.line(channel.Stored(notice.id, succeeded)))

    async def _last_errors(self, errors: asyncio.StreamReader) -> str:
        kept = ""
        while data := await errors.read(65_536):
            text = without_credentials(data.decode(errors="replace"))
            self._log.debug("account process said", output=text.rstrip())
            kept = (kept + text)[-32_768:]
        return kept


def _cut_off(pending: _Pending, code: str, title: str) -> ConnectorError:
    if pending.committed:
        return unknown(code, f"{title} The action may have succeeded.")
    return later(code, f"{title} Try again.")


def _resolve(pending: _Pending, answer: bytes | ConnectorError) -> None:
    if not pending.answer.done():
        pending.answer.set_result(answer)
