"""Every account and webhook by id, for the pages that list, name or offer them."""

from typing import NamedTuple

from gateway.core.accounts.queries import list_accounts
from gateway.core.accounts.schemas import Account
from gateway.db.pages import PageRequest
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller
from gateway.webhooks.queries import list_webhooks
from gateway.webhooks.schemas import Webhook

_EVERY = PageRequest(limit=10_000)


class Workspace(NamedTuple):
    """Each oldest first."""

    accounts: dict[str, Account]
    webhooks: dict[str, Webhook]


def read_accounts(tx: Transaction, caller: Caller) -> dict[str, Account]:
    return {each.id: each for each in reversed(list_accounts(tx, caller, _EVERY).data)}


def read_workspace(tx: Transaction, caller: Caller) -> Workspace:
    webhooks = reversed(list_webhooks(tx, caller, None, _EVERY).data)
    return Workspace(read_accounts(tx, caller), {each.id: each for each in webhooks})
