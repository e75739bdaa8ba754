"""Works off one account's send queue, within that account's rate limit."""

from contextlib import suppress
from dataclasses import dataclass, field

import structlog

from gateway.base import clock, topics
from gateway.base.bus import Watch
from gateway.base.errors import Unavailable
from gateway.base.tasks import Tasks
from gateway.core.accounts.queries import load_account
from gateway.core.jobs.outcomes import INTERNAL_ERROR
from gateway.core.messages import opt_outs
from gateway.core.messages.identities import identify
from gateway.core.runtime import Runtime
from gateway.core.sending import queue
from gateway.core.sending.estimates import sends_per_minute
from gateway.core.sending.send_times import ScheduleClock
from gateway.db.transaction import Transaction
from gateway.model.addresses import phone_number_of
from gateway.model.commands import LookUpNumber, Send, Sent, ShowTyping
from gateway.model.failures import ConnectorError, offline, opted_out, unknown
from gateway.model.updates import Party

log = structlog.get_logger()

# Chats that an account without a rate limit sends to at once.
_PARALLEL_CHATS = 64
# The longest sleep, in case a signal from another process is lost.
_LOOK_AGAIN = 10 * clock.SECOND


@dataclass
class _StepResult:
    wake_at: int
    outcomes_recorded: int
    sends: list[Send | queue.Typing] = field(default_factory=list)


class Sender:
    def __init__(self, runtime: Runtime, account_id: str) -> None:
        self._runtime, self._account_id = runtime, account_id
        self._outcomes: list[tuple[Send, Sent | ConnectorError]] = []
        # The ids of messages that were started, until their outcome is on disk.
        self._under_way: set[str] = set()
        # Whether SQL may mark sends as under way that are not: at the start and after a failure.
        self._unsure = True
        self._last_start = 0
        # When typing last began, and for how long it shows.
        self._typing = (0, 0)
        self._schedule_clock = ScheduleClock()
        self._stopping = False
        self._watch = Watch()
        self._sends, self._loop = Tasks(), Tasks()
        self._loop.start(self._run())

    async def drain(self, seconds: float) -> None:
        """Starts no more sends, and waits that long at most for those under way."""
        self._stopping = True
        self._watch.fire()
        await self._loop.wait(seconds)

    async def stop(self, grace_seconds: float) -> None:
        """Sends still under way after the grace become `unknown` when the next sender starts."""
        await self.drain(grace_seconds)
        await self._loop.stop()
        await self._sends.stop()

    async def _run(self) -> None:
        with self._runtime.bus.watch(topics.outbox(self._account_id)) as self._watch:
            while not self._stopping or self._under_way:
                await self._runtime.progress.until_done(queue.JOB, self._account_id, self._step)

    async def _step(self) -> None:
        was_unsure, self._unsure = self._unsure, True
        step = await self._runtime.db.write(self._write_step, was_unsure)
        self._unsure = False
        self._under_way -= {send.message_id for send, _ in self._outcomes[: step.outcomes_recorded]}
        del self._outcomes[: step.outcomes_recorded]
        for send in step.sends:
            if isinstance(send, queue.Typing):
                self._typing = (clock.steady(), send.milliseconds)
                self._sends.start(self._show_typing(send.command))
                continue
            self._last_start = clock.steady()
            self._under_way.add(send.message_id)
            self._sends.start(self._send(send))
        if self._under_way or not self._stopping:
            await self._watch.wait(max(step.wake_at - clock.steady(), 0) / clock.SECOND)

    def _write_step(self, tx: Transaction, unsure: bool) -> _StepResult:
        """Records what came back and starts what may go, in one commit."""
        outcomes = list(self._outcomes)
        step = _StepResult(wake_at=tx.steady + _LOOK_AGAIN, outcomes_recorded=len(outcomes))
        if not (account := load_account(tx, self._account_id)):
            return step
        if unsure:
            queue.give_up_cut_off(tx, account.id, self._under_way)
        queue.record_outcomes(tx, account.id, outcomes)
        expiry = queue.next_expiry(tx, account.id)
        if expiry is None:
            return step
        if (send_at := queue.next_send_at(tx, account.id)) is not None:
            if send_at <= (now := self._schedule_clock.now(tx)):
                queue.release_scheduled(tx, account.id, now)
                # What was just queued may have expired already.
                expiry = queue.next_expiry(tx, account.id) or expiry
            step.wake_at = min(step.wake_at, tx.steady + send_at - now)
        step.wake_at = min(step.wake_at, expiry)
        if expiry <= tx.steady and not queue.fail_expired(tx, account.id):
            return step
        if queue.is_of_unknown_age(tx, account.id):
            step.wake_at = min(step.wake_at, tx.steady + clock.SECOND)
            return step
        rate = sends_per_minute(tx, account)
        # With a rate limit, one at a time: else sends that a stall held up all leave at once.
        room = (1 if rate else _PARALLEL_CHATS) - len(self._under_way) + len(outcomes)
        if account.status != "connected" or room <= 0 or self._stopping:
            return step
        free_at = self._free_at(clock.MINUTE // rate) if rate else 0
        if free_at <= tx.steady:
            step.sends = queue.start_sends(tx, account.id, room)
        under_way = sum(isinstance(each, Send) for each in step.sends)
        if under_way < room and (due_at := queue.next_due(tx, account.id)):
            step.wake_at = min(step.wake_at, max(due_at, free_at))
        return step

    def _free_at(self, gap: int) -> int:
        """Typing is spaced out too, or a whole queue would begin to type at once."""
        began, lasts = self._typing
        return max(self._last_start + gap, began + min(lasts, gap))

    async def _show_typing(self, command: ShowTyping) -> None:
        # The message goes even where typing cannot be shown.
        with suppress(ConnectorError, Unavailable):
            await self._runtime.dispatcher.perform(self._account_id, command)

    async def _check_hidden_id(self, chat_id: str) -> None:
        """Raises ConnectorError if WhatsApp names someone who has opted out."""

        def is_out(tx: Transaction, person: Party) -> bool:
            today = identify(tx, self._account_id, [person])
            return bool(opt_outs.among(tx, self._account_id, [*today.values()]))

        look_up = LookUpNumber(phone_number=phone_number_of(chat_id) or "")
        person = await self._runtime.dispatcher.perform(self._account_id, look_up)
        if person is None:
            return
        if await self._runtime.db.write(is_out, person):
            raise opted_out()

    async def _send(self, send: Send) -> None:
        outcome: Sent | ConnectorError
        try:
            if send.look_up_first:
                await self._check_hidden_id(send.chat_id)
            outcome = await self._runtime.dispatcher.perform(self._account_id, send)
        except ConnectorError as error:
            outcome = error
        except Unavailable:
            outcome = offline()  # The database failed while the connector was being looked for.
        except Exception:
            log.exception("send failed in the gateway", message_id=send.message_id)
            outcome = unknown("internal_error", INTERNAL_ERROR)
        self._outcomes.append((send, outcome))
        self._watch.fire()
