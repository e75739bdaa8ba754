"""Why an account is not connected, and what its admin can do about it."""

import re
from dataclasses import dataclass
from typing import Literal

from gateway.base.program import PUBLIC_COMMAND
from gateway.connectors.linked.channel import Ended, Reason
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
    # For a message with a place for `{detail}`, when nothing more is known.
    usual_detail: str = ""


CAUSES: dict[Reason, Cause] = {
    "connection_lost": Cause(
        "The connection to WhatsApp was lost. Reconnecting.", "disconnected", halts=False
    ),
    "unreachable": Cause(
        "WhatsApp cannot be reached. {detail} The gateway keeps trying.",
        halts=False,
        usual_detail=_CHECK_NETWORK,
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
    "pairing_failed": Cause(
        "Pairing did not work. {detail} To try again, connect the account.",
        usual_detail=_CHECK_NETWORK,
    ),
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
        "WhatsApp no longer accepts this version of the client. {detail} "
        f"Upgrade the gateway or run `{PUBLIC_COMMAND} neonize update`, for a newer client. "
        "The gateway keeps trying, and there is no need to pair again.",
        halts=False,
    ),
    "refused": Cause("WhatsApp refused the connection. Connect again later."),
    "store_missing": Cause(
        "The account's credentials are not in the accounts folder, so messages wait at WhatsApp. "
        "Mount its disk. If they are lost, restore a backup, or log out and pair again.",
        halts=False,
    ),
    "store_damaged": Cause(
        "The account's credentials cannot be read. Restore a backup, or log out and pair again."
    ),
}

# The library's errors, as what happened and what to do. The first match counts.
_ERRORS = {
    r"^passkey": "WhatsApp asks this number for a passkey, which the gateway cannot give. "
    "Use another number, or the Cloud API.",
    r"^err-scanned-without": "The phone's WhatsApp is too old to link a device. Update it.",
    r"^error$": "The phone's answer to the scan could not be verified or saved. "
    "Remove the device on the phone if it is listed there, and check the disk's free space.",
    r"Proxy Authentication Required|authentication (failed|method)": "The proxy refused the login. "
    "Check its user name and password.",
    r"proxyconnect|socks connect.*dial tcp": "The proxy cannot be reached. Check its address.",
    r"x509|tls:": "The TLS connection failed. Check this machine's clock and certificates, and "
    "whether a proxy or firewall intercepts TLS.",
    r"no such host|lookup ": "WhatsApp's name cannot be resolved. Check this machine's DNS.",
    r"socks connect|Forbidden|Bad Gateway|Service Unavailable": "The proxy did not connect to "
    "WhatsApp. Check that it allows web.whatsapp.com.",
    r"status code 101 but got": "The connection was turned away before it reached WhatsApp, or "
    "WhatsApp blocks this address. Check the firewall, or use another proxy.",
}


def change_for(ended: Ended) -> ConnectionChanged:
    cause = CAUSES[ended.reason]
    return ConnectionChanged(
        status=cause.status,
        reason=ended.reason,
        message=_message(cause, ended),
        halted=cause.halts,
        revoked=cause.revokes,
    )


def _message(cause: Cause, ended: Ended) -> str:
    if "{detail}" not in cause.message:
        return f"{cause.message} ({ended.detail})" if ended.detail else cause.message
    known = (words for pattern, words in _ERRORS.items() if re.search(pattern, ended.error))
    detail = next(known, None) or f"{ended.detail} {cause.usual_detail}".strip()
    return cause.message.replace("{detail}", detail)
