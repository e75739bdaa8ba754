"""Problems of the machine: its disk, its limits, its proxy and its bucket."""

from collections.abc import Iterator
from ipaddress import ip_address, ip_network

from gateway.base import clock
from gateway.core.alerts.problems import Kind, Problem
from gateway.db import damage
from gateway.db.facts import BUCKET_FAULT, OUT_OF_FILES_AT, UNTRUSTED_PROXY, read_fact
from gateway.db.transaction import Transaction

_DAMAGED = Kind("database_damaged", "Database", "problem", "at once")
_OUT_OF_FILES = Kind("out_of_files", "Workers", "warning")
_BUCKET = Kind("bucket_failing", "Files", "problem")
_PROXY = Kind("untrusted_proxy", "Public URL", "warning", "never")
_SHORTAGE_SHOWS_FOR = 15 * clock.MINUTE
# Since the last login through it: the proxy may be gone, or have another address.
_PROXY_SHOWS_FOR = 3 * clock.DAY


def machine_problems(tx: Transaction) -> Iterator[Problem]:
    if found := damage.known(tx.settings.sqlite_path):
        yield Problem("", "", _DAMAGED, "The database is damaged", damage.RESTORE, found.damage)
    if (at := read_fact(tx, OUT_OF_FILES_AT)) and tx.steady - int(at) < _SHORTAGE_SHOWS_FOR:
        fix = "Raise the hard limit (`LimitNOFILE`, `ulimit -n`), or mend the webhooks that hang."
        yield Problem("", "", _OUT_OF_FILES, "Deliveries wait, for a lack of open files", fix)
    if tx.settings.media_store == "s3" and (fault := read_fact(tx, BUCKET_FAULT)):
        fix = "Nothing is lost: new files wait on the disk."
        yield Problem("", "", _BUCKET, "Files cannot be moved to the bucket", fix, fault)
    proxy, _, seen_at = (read_fact(tx, UNTRUSTED_PROXY) or "").partition(" ")
    if seen_at and tx.steady - int(seen_at) < _PROXY_SHOWS_FOR and not _is_trusted(tx, proxy):
        summary = f"Logins come through a proxy at {proxy}, which is not trusted"
        cause = "All its clients count as one, so anyone's failed logins lock the others out."
        yield Problem("", "", _PROXY, summary, "Add it to GATEWAY_TRUSTED_PROXIES.", cause)


def _is_trusted(tx: Transaction, address: str) -> bool:
    return any(ip_address(address) in ip_network(each) for each in tx.settings.trusted_proxies)
