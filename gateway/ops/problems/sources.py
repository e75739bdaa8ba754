"""The one list of problems. The overview, `doctor`, the emails and the metrics are views of it."""

import structlog

from gateway.ai.problems import ai_problems
from gateway.base import clock
from gateway.broadcasts.problems import broadcast_problems
from gateway.chatwoot.problems import chatwoot_problems
from gateway.core.alerts.problems import Kind, Problem
from gateway.db.transaction import Transaction
from gateway.ops.backup.daily import backup_problems
from gateway.ops.neonize.age import old_client
from gateway.ops.problems.accounts import account_problems
from gateway.ops.problems.failures import failures
from gateway.ops.problems.jobs import failing_queues, job_problems
from gateway.ops.problems.machine import machine_problems
from gateway.ops.problems.webhooks import webhook_problems

log = structlog.get_logger()

# They run at each view of the overview, so they only read, and scan no large table.
SOURCES = [
    machine_problems,
    backup_problems,
    job_problems,
    account_problems,
    old_client,
    webhook_problems,
    failing_queues,
    failures,
    ai_problems,
    broadcast_problems,
    chatwoot_problems,
]
_CHECK_FAILED = Kind("check_failed", "Jobs", "warning")


def find_problems(tx: Transaction) -> list[Problem]:
    """The gravest first. A source that fails hides no other."""
    found: list[Problem] = []
    for source in SOURCES:
        try:
            found += source(tx)
        except Exception as error:
            if tx.is_outage(error):
                raise
            log.exception("cannot look for problems", source=source.__name__)
            summary = f"The check {source.__name__} failed"
            found.append(Problem(source.__name__, "", _CHECK_FAILED, summary, "The log says why."))
    return sorted(found, key=lambda each: ("problem", "warning", "ok").index(each.kind.level))


def in_full(problem: Problem) -> list[str]:
    """For `doctor` and emails: what is wrong, its cause, and the fix."""
    name = problem.name and f"{problem.name} ({problem.about}) "
    since = f", since {clock.iso(clock.to_wall(problem.since))}" if problem.since else ""
    parts = (f"{name}{problem.summary}{since}.", problem.cause, problem.fix, problem.commands)
    return [part for part in parts if part]
