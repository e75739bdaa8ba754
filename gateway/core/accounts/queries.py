"""Reads accounts."""

from msgspec.structs import replace
from sqlalchemy import bindparam, select

from gateway.base.errors import NotFound
from gateway.core.accounts.schemas import Account, account_view
from gateway.db.pages import Page, PageRequest, paginate
from gateway.db.tables.accounts import NOT_DELETED, accounts
from gateway.db.transaction import Record, Transaction
from gateway.model.caller import Caller

_ACCOUNT_BY_ID = select(accounts).where(accounts.c.id == bindparam("id"), NOT_DELETED)


def load_account(tx: Transaction, account_id: str) -> Record | None:
    """For the gateway's own work. On a caller's behalf, use `find_account`."""
    return tx.first(_ACCOUNT_BY_ID, {"id": account_id})


def find_account(tx: Transaction, caller: Caller, account_id: str) -> Record:
    if caller.sees(account_id) and (account := load_account(tx, account_id)):
        return account
    raise NotFound("account")


def get_account(tx: Transaction, caller: Caller, account_id: str) -> Account:
    return _view(tx, caller, find_account(tx, caller, account_id))


def list_accounts(tx: Transaction, caller: Caller, page: PageRequest) -> Page[Account]:
    query = select(accounts).where(NOT_DELETED, caller.visible(accounts.c.id))
    return paginate(tx, query, accounts.c.id, "acc", page, lambda row: _view(tx, caller, row))


def _view(tx: Transaction, caller: Caller, account: Record) -> Account:
    """Agents do not see an account's configuration or errors."""
    view = account_view(tx, account)
    if not caller.is_agent:
        return view
    return replace(
        view,
        config={},
        callback_url=None,
        verify_token=None,
        token_expires_at=None,
        last_error=None,
        warnings=[],
    )
