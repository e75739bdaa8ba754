"""Why an account is not connected, and what its admin can do about it."""

from dataclasses import dataclass
from typing import Literal

from gateway.base.program import PUBLIC_COMMAND
from gateway.connectors.linked.channel import Ended, Reason
from gateway.connectors.linked.config import without_credentials
from gateway.model.updates import ConnectionChanged

_PAIR_AGAIN = "Connect the account and scan a new QR code."
_CHECK_NETWORK = "Check this machine's network and the account's proxy."


@dataclass(frozen=True)
class Cause:
    message: str
    status: Literal["disconnected", "error"] = "error"
    # Dialling again would not help, or would make a ban worse.
    halts: bool = True
    revokes: bool = False


CAUSES: dict[Reason, Cause] = {
    "connection_lost": Cause(
        "The connection to WhatsApp was lost. Reconnecting.", "disconnected", halts=False
    ),
    "unreachable": Cause(
        f"WhatsApp cannot be reached. {_CHECK_NETWORK} The gateway keeps trying.", halts=False
    ),
    "crashed": Cause(
        "The account's process keeps crashing; the gateway's log says why. It keeps trying.",
        halts=False,
    ),
    "disk_full": Cause(
        "The data folder's disk is full, so messages wait at WhatsApp. Free some space.",
        halts=False,
    ),
    "read_only": Cause(
        "The accounts folder cannot be written to, so messages wait at WhatsApp. "
        "Check its mount, its owner and its permissions.",
        halts=False,
    ),
    "qr_expired": Cause(f"Nobody scanned the QR code in time. {_PAIR_AGAIN}"),
    "pairing_failed": Cause(f"Pairing did not work. {_CHECK_NETWORK} Then connect again."),
    "logged_out": Cause(
        f"The device was unlinked, on the phone or by WhatsApp. {_PAIR_AGAIN}",
        "disconnected",
        revokes=True,
    ),
    "phone_gone": Cause(
        "The number moved to another phone, or WhatsApp locked it. "
        f"Open WhatsApp on the phone. {_PAIR_AGAIN}",
        revokes=True,
    ),
    "banned": Cause(
        "WhatsApp has banned this number. Open WhatsApp on the phone to ask for a review.",
        revokes=True,
    ),
    "temporarily_banned": Cause(
        "WhatsApp has banned this number temporarily. "
        "Connect again when the ban is over, and send less."
    ),
    "replaced": Cause(
        "Another program connected with this account's credentials, such as a second gateway "
        "started from a backup. Stop it, then connect again."
    ),
    "client_outdated": Cause(
        "WhatsApp no longer accepts this version of the client. "
        f"Upgrade the gateway or run `{PUBLIC_COMMAND} neonize update`, then connect again; "
        "there is no need to pair again."
    ),
    "refused": Cause("WhatsApp refused the connection. Connect again later."),
    "store_damaged": Cause(
        "The account's credentials cannot be read. Restore a backup, or log out and pair again."
    ),
}


def change_for(ended: Ended) -> ConnectionChanged:
    cause = CAUSES[ended.reason]
    detail = f" ({without_credentials(ended.detail)})" if ended.detail else ""
    return ConnectionChanged(
        status=cause.status,
        reason=ended.reason,
        message=cause.message + detail,
        halted=cause.halts,
        revoked=cause.revokes,
    )
