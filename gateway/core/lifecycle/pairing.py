"""Connects, pairs and disconnects accounts."""

import time

from sqlalchemy import update

from gateway.base import clock, topics
from gateway.base.errors import Conflict
from gateway.base.files import require_writable
from gateway.base.settings import Settings
from gateway.connectors.providers import PROVIDERS
from gateway.core.access.audit import audit
from gateway.core.accounts.dispatcher import require_command
from gateway.core.accounts.queries import find_account, get_account
from gateway.core.accounts.schemas import Account, QrCode
from gateway.core.accounts.state import change_connection
from gateway.core.messages.recipients import read_number
from gateway.core.runtime import Runtime
from gateway.db.tables.accounts import accounts
from gateway.db.transaction import Record, Transaction
from gateway.model.caller import Caller
from gateway.model.commands import Logout, RequestPairCode
from gateway.model.updates import ConnectionChanged

_FIRST_QR_SECONDS = 20


def connect(tx: Transaction, caller: Caller, account_id: str) -> Account:
    """Safe to repeat: an account that is connected or on its way is left alone."""
    account = find_account(tx, caller, account_id)
    if not account.wanted or account.status == "error":
        _require_folder(tx.settings, account)
        restart = {"wanted": True, "revision": account.revision + 1}
        tx.execute(update(accounts).where(accounts.c.id == account_id).values(restart))
        if PROVIDERS[account.provider].pairs and not account.is_set_up:
            change_connection(tx, account_id, ConnectionChanged(status="pairing"))
        audit(tx, caller, "account.connected", account_id)
        tx.signal(topics.ACCOUNTS)
    return get_account(tx, caller, account_id)


def disconnect(
    tx: Transaction, caller: Caller, account_id: str, *, revoked: bool = False
) -> Account:
    """Queued sends wait. Unless `revoked`, `connect` brings it back without a new scan."""
    find_account(tx, caller, account_id)
    change = ConnectionChanged(
        status="disconnected", reason="requested", halted=True, revoked=revoked
    )
    change_connection(tx, account_id, change)
    audit(tx, caller, "account.logged_out" if revoked else "account.disconnected", account_id)
    return get_account(tx, caller, account_id)


async def log_out(runtime: Runtime, caller: Caller, account_id: str) -> Account:
    _require_folder(runtime.settings, await runtime.db.read(find_account, caller, account_id))
    await runtime.dispatcher.ask(caller, account_id, Logout())
    return await runtime.db.write(disconnect, caller, account_id, revoked=True)


async def current_qr(
    runtime: Runtime,
    caller: Caller,
    account_id: str,
    wait_seconds: float = _FIRST_QR_SECONDS,
    wanted: str = "QR code",
) -> QrCode:
    """Right after `connect` there is no code yet, so this waits for it."""
    deadline = time.monotonic() + wait_seconds
    with runtime.bus.watch(topics.EVENTS) as watch:
        while True:
            account = await runtime.db.read(find_account, caller, account_id)
            if account.qr:
                return QrCode(account.qr, clock.iso(account.qr_expires_at))
            remaining = deadline - time.monotonic()
            if account.status != "pairing" or remaining <= 0:
                break
            await watch.wait(min(remaining, 1))
    advice = {
        "connected": "The account is connected already.",
        "pairing": "WhatsApp has not sent one yet. Ask again shortly.",
    }.get(account.status, account.last_error or "Start pairing with POST …/connect.")
    raise Conflict("QR_NOT_AVAILABLE", f"There is no {wanted}. {advice}")


async def request_pair_code(runtime: Runtime, caller: Caller, account_id: str, phone: str) -> str:
    """Starts pairing if that has not happened yet."""
    number = await runtime.db.read(read_number, caller, account_id, phone, "phone")
    account = await runtime.db.read(find_account, caller, account_id)
    require_command(account, RequestPairCode)
    if account.is_set_up:
        raise Conflict("ALREADY_PAIRED", "The account is paired. Log it out to pair it again.")
    await runtime.db.write(connect, caller, account_id)
    await current_qr(runtime, caller, account_id, wanted="pair code")
    return await runtime.dispatcher.perform(account_id, RequestPairCode(phone_number=number))


def _require_folder(settings: Settings, account: Record) -> None:
    if PROVIDERS[account.provider].pairs:
        require_writable("accounts", settings.account_dir(account.id))
