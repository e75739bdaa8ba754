"""Turns readings into Prometheus's text format. docs/monitoring.md describes each metric."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate
from typing import get_args

from prometheus_client import generate_latest
from prometheus_client.core import HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from gateway import __version__
from gateway.base import clock
from gateway.core.stats import counters
from gateway.model.updates import AccountStatus
from gateway.ops.metrics.readings import Installation, Readings

_PREFIX = "wa_gateway_"
_BOUNDS = (*(str(bound / clock.SECOND) for bound in counters.BUCKETS), "+Inf")

Samples = Iterable[tuple[Mapping[str, str], float]]


def render(readings: Readings) -> bytes:
    return generate_latest(_Metrics(readings))


class _Metrics(Collector):
    def __init__(self, readings: Readings) -> None:
        self._readings = readings
        self._account_ids = [account.id for account in readings.accounts]
        self._webhook_ids = [webhook.id for webhook in readings.webhooks]

    def collect(self) -> Iterator[Metric]:
        yield _gauge("build_info", "The version that answered.", [({"version": __version__}, 1)])
        yield from self._of_accounts()
        yield from self._of_webhooks()
        yield from self._of_ai()
        yield from self._of_chatwoot()
        if self._readings.installation:
            yield from _of_installation(self._readings.installation)
            # Deliveries are always listed, so that the metric exists before anything is overdue.
            overdue = {"deliver": 0} | self._readings.totals[counters.OVERDUE, ""]
            yield _counter(
                "jobs_overdue",
                "Jobs that the sweep had to start, because no Dramatiq message came.",
                (({"kind": job}, count) for job, count in overdue.items()),
            )

    def _of_accounts(self) -> Iterator[Metric]:
        readings, ids = self._readings, self._account_ids
        accounts, queues = readings.accounts, readings.send_queues
        yield _gauge(
            "account_info",
            "Each account's name and provider.",
            (({"account_id": a.id, "name": a.name, "provider": a.provider}, 1) for a in accounts),
        )
        yield _gauge(
            "account_status",
            "1 for the status that the account has, 0 for the others.",
            (
                ({"account_id": account.id, "status": status}, account.status == status)
                for account in accounts
                for status in get_args(AccountStatus)
            ),
        )
        yield _gauge(
            "account_down",
            "1 while an account that was set up is not connected, and nobody asked for that.",
            (({"account_id": a.id}, a.down_since is not None) for a in accounts),
        )
        # Events of the workspace as a whole have no account.
        owners = [*ids, ""] if readings.installation else ids
        yield _counter(
            "events",
            "Events emitted.",
            self._amounts(counters.EVENTS, "account_id", owners, "event"),
        )
        yield _counter(
            "unhandled_updates",
            "Updates from the provider that produced no event.",
            (
                ({"account_id": a}, sum(readings.totals[counters.UNHANDLED, a].values()))
                for a in ids
            ),
        )
        yield _gauge(
            "send_queue",
            "Messages that wait to be sent.",
            (({"account_id": each}, queues[each].length) for each in ids),
        )
        yield _gauge(
            "send_queue_age_seconds",
            "The age of the oldest message that waits to be sent.",
            (({"account_id": each}, queues[each].age / clock.SECOND) for each in ids),
        )
        yield _gauge(
            "media_bytes",
            "Stored files, as counted against GATEWAY_MEDIA_QUOTA.",
            (({"account_id": each}, readings.media_bytes.get(each, 0)) for each in ids),
        )

    def _of_webhooks(self) -> Iterator[Metric]:
        readings, ids = self._readings, self._webhook_ids
        webhooks, backlogs = readings.webhooks, readings.backlogs
        yield _gauge(
            "webhook_info",
            "Each webhook's name, and its account unless it is the workspace's.",
            (
                ({"webhook_id": each.id, "name": each.name, "account_id": each.account_id or ""}, 1)
                for each in webhooks
            ),
        )
        yield _gauge(
            "webhook_active",
            "0 while the webhook is disabled.",
            (({"webhook_id": each.id}, each.disabled_reason is None) for each in webhooks),
        )
        yield _counter(
            "delivery_attempts",
            "Delivery attempts, by the resulting status of the delivery.",
            self._amounts(
                counters.ATTEMPTS, "webhook_id", ids, "status", "success", "failed", "dead"
            ),
        )
        yield self._histogram(
            "attempt_duration_seconds", "How long attempts took.", counters.ATTEMPT_DURATION
        )
        yield self._histogram(
            "delivery_latency_seconds",
            "From a delivery's creation to its success, retries included.",
            counters.DELIVERY_LATENCY,
        )
        yield _gauge(
            "delivery_backlog",
            "Deliveries that will be tried, or tried again.",
            (({"webhook_id": each}, backlogs[each].length) for each in ids),
        )
        yield _gauge(
            "delivery_backlog_age_seconds",
            "The age of the oldest delivery in the backlog.",
            (({"webhook_id": each}, backlogs[each].age / clock.SECOND) for each in ids),
        )
        yield _gauge(
            "deliveries_undelivered",
            "Failed deliveries, until they succeed or are dismissed.",
            (({"webhook_id": each.id}, each.undelivered_count) for each in webhooks),
        )
        yield _gauge(
            "delivery_lag_seconds",
            "How long a delivery has been due without a worker taking it.",
            (({"webhook_id": each}, readings.lags.get(each, 0) / clock.SECOND) for each in ids),
        )

    def _of_ai(self) -> Iterator[Metric]:
        for name, description, label in (
            (counters.AI_REPLIES, "AI replies, by the status that they ended in.", "status"),
            (counters.AI_TOKENS, "Tokens used for AI replies.", "kind"),
            (counters.AI_ESCALATIONS, "Chats handed over to a person.", "reason"),
        ):
            amounts = self._amounts(name, "account_id", self._account_ids, label)
            yield _counter(name, description, amounts)

    def _of_chatwoot(self) -> Iterator[Metric]:
        backlogs = self._readings.chatwoot
        links = [({"account_id": a}, backlogs[a]) for a in self._account_ids if a in backlogs]
        yield _gauge(
            "chatwoot_backlog",
            "Messages and changes that wait to go to Chatwoot or from it.",
            ((labels, backlog.length) for labels, backlog in links),
        )
        yield _gauge(
            "chatwoot_backlog_age_seconds",
            "The age of the oldest in Chatwoot's backlog.",
            ((labels, backlog.age / clock.SECOND) for labels, backlog in links),
        )

    def _amounts(
        self, name: str, subject_label: str, subjects: list[str], label: str, *always: str
    ) -> Samples:
        """Those in `always` start at 0, so that `increase()` sees their first step."""
        for subject in subjects:
            amounts = dict.fromkeys(always, 0) | self._readings.totals[name, subject]
            for value, amount in amounts.items():
                yield {subject_label: subject, label: value}, amount

    def _histogram(self, name: str, description: str, counter: str) -> Metric:
        family = HistogramMetricFamily(_PREFIX + name, description, labels=["webhook_id"])
        for webhook_id in self._webhook_ids:
            amounts = self._readings.totals[counter, webhook_id]
            counts = accumulate(amounts.get(label, 0) for label in counters.BUCKET_LABELS)
            buckets = list(zip(_BOUNDS, counts, strict=True))
            family.add_metric([webhook_id], buckets, amounts.get(counters.SUM, 0) / clock.SECOND)
        return family


def _of_installation(installation: Installation) -> Iterator[Metric]:
    yield _gauge(
        "processes",
        "Processes with a recent heartbeat.",
        (({"role": role}, count) for role, count in installation.processes.items()),
    )
    yield _gauge(
        "job_stalled",
        "1 for each kind of job that has work and makes no progress.",
        (({"kind": job}, 1) for job in installation.stalled_jobs),
    )
    yield _gauge(
        "set_aside",
        "Items that a job could not handle, until they succeed or are dismissed.",
        (({"kind": job}, count) for job, count in installation.set_aside.items()),
    )
    queues = installation.queues
    yield _gauge(
        "work_queue",
        "Items that wait in each work queue, or are being worked on.",
        (({"kind": name}, each.length) for name, each in queues.items()),
    )
    yield _gauge(
        "work_queue_age_seconds",
        "The age of each work queue's oldest item.",
        (({"kind": name}, each.age / clock.SECOND) for name, each in queues.items()),
    )
    yield _gauge("emails_waiting", "Alerts not sent yet.", [({}, queues["email"].length)])
    yield _gauge(
        "last_backup_timestamp_seconds",
        "When the latest complete backup began; 0 if there is none.",
        [({}, (installation.last_backup_at or 0) / clock.SECOND)],
    )


def _gauge(name: str, description: str, samples: Samples) -> Metric:
    return _family(Metric(_PREFIX + name, description, "gauge"), "", samples)


def _counter(name: str, description: str, samples: Samples) -> Metric:
    return _family(Metric(_PREFIX + name, description, "counter"), "_total", samples)


def _family(metric: Metric, suffix: str, samples: Samples) -> Metric:
    for labels, value in samples:
        metric.add_sample(metric.name + suffix, dict(labels), float(value))
    return metric
