"""Mails each problem once while it lasts. What was mailed is in SQL, so it outlives a restart."""

from sqlalchemy import delete, select

from gateway.base import clock
from gateway.base.settings import Settings
from gateway.core.alerts.problems import KINDS, Problem
from gateway.core.alerts.queue import alert_admins
from gateway.db.database import Database
from gateway.db.tables.alerts import known_problems
from gateway.db.transaction import Transaction
from gateway.ops.problems.items import path_of
from gateway.ops.problems.sources import find_problems, in_full

# The rows of `known_problems`: by kind, about and occasion, `mail_at` and `forget_at`.
_Rows = dict[tuple[str, ...], tuple[int | None, ...]]
_NOUNS = {"acc": "Account", "wh": "The webhook"}


def check_interval(settings: Settings) -> int:
    return min(max(settings.alert_after // 10, clock.SECOND), 30 * clock.SECOND)


async def mail_problems(db: Database) -> None:
    stored, wanted, _ = await db.read(_compare)
    if stored != wanted:
        await db.write(mail_due)


def mail_due(tx: Transaction) -> None:
    _, wanted, due = _compare(tx)
    tx.execute(delete(known_problems))
    columns = known_problems.c.keys()
    tx.insert(known_problems, [dict(zip(columns, k + v, strict=True)) for k, v in wanted.items()])
    for problem in due:
        noun = _NOUNS.get(problem.about.partition("_")[0], "")
        paragraphs = [*in_full(problem), tx.settings.public_url + (path_of(tx, problem) or "/")]
        alert_admins(tx, f"{noun} {problem.name} {problem.summary}", "\n\n".join(paragraphs))


def _compare(tx: Transaction) -> tuple[_Rows, _Rows, list[Problem]]:
    """The rows as they are, the rows as they should be, and the problems to mail now."""
    stored: _Rows = {row[:3]: row[3:] for row in tx.all(select(known_problems))}
    found = [each for each in find_problems(tx) if each.kind.mail != "never"]
    lasting = {(each.kind.name, each.about) for each in found}
    wanted: _Rows = {}
    for key, (mail_at, forget_at) in stored.items():
        # A mailed one is remembered after its end, so that one that comes and goes is mailed once.
        until = None if key[:2] in lasting else forget_at or tx.steady + _wait(tx, key[0])
        if mail_at is None and (until is None or until > tx.steady):
            wanted[key] = None, until
    due = []
    for problem in found:
        if (key := (problem.kind.name, problem.about, problem.occasion)) not in wanted:
            began = min(problem.since or tx.steady, tx.steady)
            mail_at = stored[key][0] if key in stored else began + _wait(tx, key[0])
            wanted[key] = mail_at, None
            if mail_at and mail_at <= tx.steady:
                wanted[key] = None, None
                due.append(problem)
    return stored, wanted, due


def _wait(tx: Transaction, kind: str) -> int:
    return tx.settings.alert_after if kind in KINDS and KINDS[kind].mail == "later" else 0
