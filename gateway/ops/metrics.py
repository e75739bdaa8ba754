"""The metrics, in Prometheus's format. All are read from SQL, so they cover every process."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import Any, get_args

from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector
from sqlalchemy import select

from gateway import __version__
from gateway.base import clock
from gateway.chatwoot.queue import TASKS
from gateway.core.alerts.problems import KINDS
from gateway.core.jobs.failed_items import count_by_job
from gateway.core.jobs.progress import stalled_jobs
from gateway.core.jobs.work_queue import Backlog
from gateway.core.stats import counters
from gateway.db import nodes
from gateway.db.facts import LAST_BACKUP_AT, read_fact
from gateway.db.tables.accounts import ACCOUNTS, accounts
from gateway.db.tables.chatwoot import chatwoot_links
from gateway.db.tables.media import media_usage
from gateway.db.tables.stats import totals
from gateway.db.tables.webhooks import WEBHOOKS, webhooks
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller
from gateway.model.updates import AccountStatus
from gateway.ops.problems.sources import find_problems
from gateway.ops.queues import WORK_QUEUES, backlogs, send_backlogs
from gateway.webhooks import leases

_PREFIX = "wa_gateway_"
_BOUNDS = (*(str(bound / clock.SECOND) for bound in counters.BUCKETS), "+Inf")

# Each sample's value, by its label's value. With several labels, the key is a tuple.
Samples = Mapping[Any, float]


class Metrics(Collector):
    """Of what the caller may see. `collect` reads nothing, so it can run in a thread."""

    def __init__(self, tx: Transaction, caller: Caller) -> None:
        self._metrics: list[tuple[str, str, Samples]] = []
        # By a counter's name and subject, the amount under each label.
        self._totals: defaultdict[tuple[str, str], dict[str, int]] = defaultdict(dict)
        for name, subject, label, amount in tx.all(select(totals)):
            self._totals[name, subject][label] = amount
        self._webhooks = tx.all(WEBHOOKS.where(caller.visible(webhooks.c.account_id)))
        self._add("build_info{version}", "The version that answered.", {__version__: 1})
        self._of_accounts(tx, caller)
        self._of_webhooks(tx)
        if caller.sees(None):
            self._of_installation(tx)

    def collect(self) -> Iterator[Metric]:
        for heading, description, samples in self._metrics:
            name, *labels = re.findall(r"\w+", heading)
            kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            family = kind(_PREFIX + name, description, labels=labels)
            for key, value in samples.items():
                family.add_metric(key if isinstance(key, tuple) else [key], float(value))
            yield family
        yield self._histogram(
            "attempt_duration", "How long attempts took.", counters.ATTEMPT_DURATION
        )
        description = "From a delivery's creation to its success, retries included."
        yield self._histogram("delivery_latency", description, counters.DELIVERY_LATENCY)

    def _of_accounts(self, tx: Transaction, caller: Caller) -> None:
        add, rows = self._add, tx.all(ACCOUNTS.where(caller.visible(accounts.c.id)))
        ids = [each.id for each in rows]
        names = {(each.id, each.name, each.provider): 1 for each in rows}
        add("account_info{account_id,name,provider}", "Each account's name and provider.", names)
        has = {
            (a.id, status): a.status == status for a in rows for status in get_args(AccountStatus)
        }
        add("account_status{account_id,status}", "1 for the status that the account has.", has)
        down = {each.id: each.down_since is not None for each in rows}
        add("account_down{account_id}", "1 during an outage that nobody asked for.", down)
        # Events of the workspace as a whole have no account.
        emitted = self._amounts(counters.EVENTS, [*ids, ""] if caller.sees(None) else ids)
        add("events_total{account_id,event}", "Events emitted.", emitted)
        unread = {key: sum(self._totals[counters.UNHANDLED, key].values()) for key in ids}
        add("unhandled_updates_total{account_id}", "Updates that produced no event.", unread)
        used = {row.account_id: row.bytes for row in tx.all(select(media_usage))}
        stored = {key: used.get(key, 0) for key in ids}
        add("media_bytes{account_id}", "Files, as counted against GATEWAY_MEDIA_QUOTA.", stored)
        sends = send_backlogs(tx)
        self._add_queue("send_queue{account_id}", "Messages", {key: sends[key] for key in ids})
        links = set(tx.scalars(select(chatwoot_links.c.account_id)))
        tasks = {key: TASKS.backlog(tx, account_id=key) for key in ids if key in links}
        self._add_queue("chatwoot_backlog{account_id}", "Chatwoot tasks", tasks)
        for name, description, label in (
            (counters.AI_REPLIES, "AI replies, by the status that they ended in.", "status"),
            (counters.AI_TOKENS, "Tokens used for AI replies.", "kind"),
            (counters.AI_ESCALATIONS, "Chats handed over to a person.", "reason"),
        ):
            add(f"{name}_total{{account_id,{label}}}", description, self._amounts(name, ids))

    def _of_webhooks(self, tx: Transaction) -> None:
        add, rows, ids = self._add, self._webhooks, [each.id for each in self._webhooks]
        names = {(each.id, each.name, each.account_id or ""): 1 for each in rows}
        add("webhook_info{webhook_id,name,account_id}", "Each webhook's name and account.", names)
        active = {each.id: each.disabled_reason is None for each in rows}
        add("webhook_active{webhook_id}", "0 while the webhook is disabled.", active)
        tried = self._amounts(counters.ATTEMPTS, ids, "success", "failed", "dead")
        add("delivery_attempts_total{webhook_id,status}", "Attempts, by their result.", tried)
        queues, due = backlogs(tx), dict(leases.due(tx))
        self._add_queue("delivery_backlog{webhook_id}", "Deliveries", {k: queues[k] for k in ids})
        failed = {each.id: each.undelivered_count for each in rows}
        add("deliveries_undelivered{webhook_id}", "Failed deliveries, until dismissed.", failed)
        lags = {key: max(tx.steady - due.get(key, tx.steady), 0) / clock.SECOND for key in ids}
        add("delivery_lag_seconds{webhook_id}", "How long a due delivery has waited.", lags)

    def _of_installation(self, tx: Transaction) -> None:
        add = self._add
        found = dict.fromkeys(KINDS, 0) | Counter(each.kind.name for each in find_problems(tx))
        add("problems{kind}", "Problems that the overview and doctor show.", found)
        living = {role: nodes.count_living(tx, role) for role in get_args(nodes.Role)}
        add("processes{role}", "Processes with a recent heartbeat.", living)
        stalled = dict.fromkeys(stalled_jobs(tx), 1)
        add("job_stalled{kind}", "1 for each job that has work and makes no progress.", stalled)
        add("set_aside{kind}", "Items that a job could not handle.", count_by_job(tx))
        # Deliveries are always listed, so that the metric exists before anything is overdue.
        overdue = {"deliver": 0} | self._totals[counters.OVERDUE, ""]
        add("jobs_overdue_total{kind}", "Jobs that no Dramatiq message started.", overdue)
        queues = {queue.name: queue.backlog(tx) for queue in WORK_QUEUES}
        self._add_queue("work_queue{kind}", "Items", queues)
        add("emails_waiting", "Alerts not sent yet.", {(): queues["email"].length})
        began = {(): int(read_fact(tx, LAST_BACKUP_AT) or 0) / clock.SECOND}
        add("last_backup_timestamp_seconds", "When the latest complete backup began, or 0.", began)

    def _add(self, heading: str, description: str, samples: Samples) -> None:
        """`heading` is as Prometheus writes it: name{label,label}. A counter's ends in _total."""
        self._metrics.append((heading, description, samples))

    def _add_queue(self, heading: str, what: str, queues: Mapping[str, Backlog]) -> None:
        self._add(heading, f"{what} that wait.", {key: each.length for key, each in queues.items()})
        ages = {key: each.age / clock.SECOND for key, each in queues.items()}
        self._add(
            heading.replace("{", "_age_seconds{"), f"{what} that wait: the oldest's age.", ages
        )

    def _amounts(self, name: str, subjects: list[str], *always: str) -> Samples:
        """Those in `always` start at 0, so that `increase()` sees their first step."""
        return {
            (subject, label): amount
            for subject in subjects
            for label, amount in (dict.fromkeys(always, 0) | self._totals[name, subject]).items()
        }

    def _histogram(self, name: str, description: str, counter: str) -> Metric:
        family = HistogramMetricFamily(
            f"{_PREFIX}{name}_seconds", description, labels=["webhook_id"]
        )
        for webhook in self._webhooks:
            amounts = self._totals[counter, webhook.id]
            counts = accumulate(amounts.get(label, 0) for label in counters.BUCKET_LABELS)
            buckets = list(zip(_BOUNDS, counts, strict=True))
            family.add_metric([webhook.id], buckets, amounts.get(counters.SUM, 0) / clock.SECOND)
        return family
