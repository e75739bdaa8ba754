"""Problems of the machine: its disk and its limits."""

from collections.abc import Iterator

from gateway.base import clock
from gateway.core.alerts.problems import Kind, Problem
from gateway.db import damage
from gateway.db.facts import OUT_OF_FILES_AT, read_fact
from gateway.db.transaction import Transaction

_DAMAGED = Kind("database_damaged", "Database", "problem", "at once")
_OUT_OF_FILES = Kind("out_of_files", "Workers", "warning")
_SHORTAGE_SHOWS_FOR = 15 * clock.MINUTE


def machine_problems(tx: Transaction) -> Iterator[Problem]:
    if found := damage.known(tx.settings.sqlite_path):
        yield Problem("", "", _DAMAGED, "The database is damaged", damage.RESTORE, found.damage)
    if (at := read_fact(tx, OUT_OF_FILES_AT)) and tx.steady - int(at) < _SHORTAGE_SHOWS_FOR:
        fix = "Raise the hard limit (`LimitNOFILE`, `ulimit -n`), or mend the webhooks that hang."
        yield Problem("", "", _OUT_OF_FILES, "Deliveries wait, for a lack of open files", fix)
