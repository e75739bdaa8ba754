"""Finds which accounts lost access, when Meta's notice of a removal names a whole business."""

import asyncio
from collections.abc import Mapping, Sequence

from gateway.base.errors import Unavailable
from gateway.core.accounts.queries import load_account
from gateway.core.receiving.intake import Intake
from gateway.core.runtime import Runtime
from gateway.db.transaction import Record
from gateway.model.commands import CheckAccess
from gateway.model.failures import ConnectorError
from gateway.model.updates import AccessChanged

# Meta is waiting for the answer to its webhook.
_SECONDS = 5


async def report(runtime: Runtime, changes: Mapping[str, Sequence[AccessChanged]]) -> None:
    """`changes` is by account id. If a removal may not be about an account, it asks Meta first.

    Raises Unavailable if one gets no answer, so that Meta sends the notice again.
    """

    async def settle(account_id: str) -> bool:
        account = await runtime.db.read(load_account, account_id)
        for change in changes[account_id]:
            if account and _is_in_doubt(change, account, reaches_several=len(changes) > 1):
                try:
                    async with asyncio.timeout(_SECONDS):
                        if await runtime.dispatcher.perform(account_id, CheckAccess()):
                            continue
                except (ConnectorError, TimeoutError):
                    return False
            await runtime.shared(Intake).report(account_id, [change])
        return True

    if not all(await asyncio.gather(*map(settle, changes))):
        message = "An account's access could not be checked at Meta. Send this again later."
        raise Unavailable("ACCESS_NOT_CHECKED", message)


def _is_in_doubt(change: AccessChanged, account: Record, *, reaches_several: bool) -> bool:
    if change.reason == "partner_app_uninstalled":
        return not (change.app_id and account.app_id)
    return change.reason == "partner_removed" and reaches_several and not change.phone_number
