"""Lists, sets and lifts opt-outs on a caller's behalf."""

from msgspec import Struct
from sqlalchemy import select

from gateway.base import clock
from gateway.core.access.audit import audit
from gateway.core.accounts.queries import find_account
from gateway.core.messages import opt_outs
from gateway.core.messages.aliases import current_id
from gateway.core.messages.opt_outs import Source
from gateway.core.messages.recipients import recipients_of
from gateway.db.pages import Page, PageRequest, paginate, view_of
from gateway.db.tables.messages import opt_outs as table
from gateway.db.transaction import Record, Transaction
from gateway.model.addresses import phone_number_of
from gateway.model.caller import Caller


class OptOut(Struct, kw_only=True):
    id: str
    chat_id: str
    phone_number: str | None
    source: Source
    created_at: clock.Timestamp


def list_opt_outs(
    tx: Transaction, caller: Caller, account_id: str, page: PageRequest
) -> Page[OptOut]:
    """Those of erased people still hold, but have no id to show."""
    find_account(tx, caller, account_id)
    query = select(table).filter_by(account_id=account_id, opted_out=True)
    return paginate(
        tx, query.where(table.c.contact_id.is_not(None)), table.c.id, "opt", page, _view
    )


def set_opt_out(tx: Transaction, caller: Caller, account_id: str, contact: str) -> OptOut:
    """Safe to repeat."""
    person_id = _person(tx, caller, account_id, contact)
    opt_outs.change(tx, account_id, person_id, True, "manual")
    audit(tx, caller, "opt_out.set", account_id)
    row = opt_outs.load(tx, account_id, person_id)
    assert row
    return _view(row)


def lift_opt_out(tx: Transaction, caller: Caller, account_id: str, contact: str) -> None:
    """Safe to repeat."""
    person_id = _person(tx, caller, account_id, contact)
    if opt_outs.among(tx, account_id, [person_id]):
        opt_outs.change(tx, account_id, person_id, False, "manual")
        audit(tx, caller, "opt_out.lifted", account_id)


def _person(tx: Transaction, caller: Caller, account_id: str, contact: str) -> str:
    recipients = recipients_of(tx, caller, account_id)
    caller.require("messages:read")
    return current_id(tx, account_id, recipients.person(contact, "contact"))


def _view(row: Record) -> OptOut:
    number = phone_number_of(row.contact_id)
    return view_of(OptOut, row, chat_id=row.contact_id, phone_number=number)
