"""Rejects calls for the accounts that ask for it, and tells the caller why."""

from collections.abc import Sequence

import structlog

from gateway.base import clock
from gateway.core.accounts.queries import load_account
from gateway.core.messages.aliases import current_id
from gateway.core.receiving.intake import Intake
from gateway.core.receiving.notices import first_time
from gateway.core.runtime import Runtime
from gateway.core.sending.queue import Outgoing, enqueue_all
from gateway.db.transaction import Transaction
from gateway.model.commands import RejectCall
from gateway.model.content import Content
from gateway.model.failures import ConnectorError
from gateway.model.updates import AnyUpdate, CallOffered

log = structlog.get_logger()

# An offer that waited for the account to come back is of a call that has stopped ringing.
_RINGS_FOR = 2 * clock.MINUTE


async def report_and_reject_calls(
    runtime: Runtime, account_id: str, updates: Sequence[AnyUpdate]
) -> None:
    await runtime.shared(Intake).report(account_id, updates)
    for call in updates:
        if isinstance(call, CallOffered) and await runtime.db.write(_decide, account_id, call):
            # WhatsApp wants the id that the call came from.
            command = RejectCall(
                call_id=call.call_id, caller_id=call.caller.alias or call.caller.id
            )
            try:
                await runtime.dispatcher.perform(account_id, command)
            except ConnectorError as error:
                log.warning("call not rejected", account_id=account_id, cause=error.failure.code)


def _decide(tx: Transaction, account_id: str, call: CallOffered) -> bool:
    """Whether to reject it. Queues the message, once for each call."""
    account = load_account(tx, account_id)
    if not (account and account.reject_calls) or call.group_id or tx.now - call.at > _RINGS_FOR:
        return False
    if not first_time(tx, account_id, "call rejected", call.call_id):
        return False
    if (account.reject_calls_message or "").strip():
        content = Content(type="text", body=account.reject_calls_message)
        chat_id = current_id(tx, account_id, call.caller.id)
        enqueue_all(tx, account, [Outgoing(chat_id, content, "api")])
    return True
