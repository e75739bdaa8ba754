"""Reads webhooks. `account_id` is the account in the path, or None under `/v1/webhooks`."""

from typing import Any

from sqlalchemy import Select, select

from gateway.base.errors import NotFound
from gateway.core.accounts.queries import find_account
from gateway.db.pages import Page, PageRequest, paginate
from gateway.db.tables.webhooks import EXISTING, webhooks
from gateway.db.transaction import Record, Transaction
from gateway.model.caller import Caller
from gateway.webhooks.schemas import Webhook, webhook_view


def find_webhook(
    tx: Transaction, caller: Caller, account_id: str | None, webhook_id: str
) -> Record:
    if webhook := tx.first(_visible(tx, caller, account_id).where(webhooks.c.id == webhook_id)):
        return webhook
    raise NotFound("webhook")


def get_webhook(
    tx: Transaction, caller: Caller, account_id: str | None, webhook_id: str
) -> Webhook:
    return webhook_view(tx, find_webhook(tx, caller, account_id, webhook_id))


def list_webhooks(
    tx: Transaction, caller: Caller, account_id: str | None, page: PageRequest
) -> Page[Webhook]:
    query = _visible(tx, caller, account_id)
    return paginate(tx, query, webhooks.c.id, "wh", page, lambda row: webhook_view(tx, row))


def _visible(tx: Transaction, caller: Caller, account_id: str | None) -> Select[*tuple[Any, ...]]:
    query = select(webhooks).where(EXISTING, caller.visible(webhooks.c.account_id))
    if account_id is None:
        return query
    find_account(tx, caller, account_id)
    return query.where(webhooks.c.account_id == account_id)
