"""Every kind of problem in every view: the overview, `doctor`, the emails and the metrics."""

import asyncio
import dataclasses
import html
import pkgutil
import re
from datetime import UTC
from importlib import import_module
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import msgspec
import pytest
from prometheus_client import generate_latest
from sqlalchemy import create_engine, delete, select, update

import gateway
from dashboard.cookies import Flash
from dashboard.pages.attention_actions import show_items
from dashboard.pages.overview import overview
from dashboard.templating import create_environment
from dashboard.times import Times
from gateway.ai.config import today
from gateway.ai.options import Options
from gateway.base import clock
from gateway.base.ids import new_id
from gateway.base.keys import Keys
from gateway.base.settings import parse_settings
from gateway.connectors.linked.installs import updates_folder
from gateway.core.alerts.problems import KINDS
from gateway.core.jobs import failed_items
from gateway.db import damage, facts, nodes
from gateway.db.facts import OUT_OF_FILES_AT, write_fact
from gateway.db.migrate import upgrade
from gateway.db.pages import PageRequest
from gateway.db.schema import whole_schema
from gateway.db.transaction import Transaction
from gateway.model.caller import SYSTEM
from gateway.ops.backup import daily
from gateway.ops.doctor.records import records
from gateway.ops.metrics import Metrics
from gateway.ops.problems import sources
from gateway.ops.problems.emails import mail_due
from gateway.ops.queues import WORK_QUEUES
from tests.db.make_release_fixture import RELEASES, SETTINGS
from tests.support.gateway import ROOT
from tests.support.linked_accounts import stand_in_client
from tests.support.memory import Memory

# So that a kind counts even if its source is not listed.
for module in pkgutil.walk_packages(gateway.__path__, "gateway."):
    if "problems" in module.name:
        import_module(module.name)

TABLES, CHAT, WAIT = whole_schema().tables, "15550100001@s.whatsapp.net", 10 * clock.MINUTE
ACCOUNT, OTHER, WEBHOOK, CAUSE = "acc_1", "acc_2", "wh_1", "It broke <b>here</b>."


class Site:
    """Two accounts and a webhook that work, and the views of their problems."""

    def __init__(self, memory, monkeypatch):
        self.memory, self.tx, self.monkeypatch = memory, memory.tx, monkeypatch
        for key, name in ((ACCOUNT, "Shop"), (OTHER, "Other")):
            memory.add_account(key, name=name, sealed_config=self.tx.keys.seal({}))
        self.add("admins", id="adm_1", email="a@example.com", role="admin")
        sealed = {"sealed_headers": self.tx.keys.seal({}), "events": ["*"], "format": "gateway"}
        sealed["sealed_secret"] = self.tx.keys.seal("whsec_secret")
        self.add("webhooks", id=WEBHOOK, name="Bot", url="https://a.example", **sealed)
        self._templates = create_environment(self.tx.settings)

    def add(self, table, **values):
        """Other columns that need a value get an empty one."""
        needed = [each for each in TABLES[table].c if not each.nullable and each.name != "position"]
        row = {each.name: _empty(each) for each in needed} | values
        self.tx.insert(TABLES[table], [row])
        return row.get("id")

    def change_settings(self, **values):
        self.tx.settings = dataclasses.replace(self.tx.settings, **values)

    def set(self, table, key, **values):
        self.tx.execute(update(TABLES[table]).filter_by(id=key).values(values))

    def message(self, account_id=ACCOUNT, **values):
        return self.add("messages", id=new_id("msg"), account_id=account_id, chat_id=CHAT, **values)

    def delivery(self, **values):
        ids = {"id": new_id("dlv"), "event_id": new_id("evt"), "webhook_id": WEBHOOK}
        return self.add("deliveries", **ids, **values)

    def file(self, account_id=ACCOUNT, **values):
        key = self.add("media", id=new_id("med"), account_id=account_id, **values)
        self.add("attachments", message_id=self.message(account_id), media_id=key)
        return key

    def reply(self, account_id=ACCOUNT, **values):
        about = {"account_id": account_id, "in_reply_to": self.message(account_id)}
        return self.add("ai_replies", id=new_id("rpl"), **about, **values)

    def with_ai(self, **values):
        self.set("accounts", ACCOUNT, ai_enabled=True)
        options = {"base_url": "https://a.example", "model": "m", "daily_token_budget": 10}
        day = today(self.tx, Options(**options))
        self.add("ai_settings", account_id=ACCOUNT, options=options, usage_day=day, **values)

    def mails(self, after=0):
        """The subjects of the new ones. Processes that lived before still do."""
        self.memory.wait(after)
        self.tx.execute(update(TABLES["nodes"]).values(seen_at=self.tx.steady))
        mail_due(self.tx)
        new = TABLES["emails"].c.recipient == "a@example.com"
        self.sent = self.tx.all(select(TABLES["emails"]).where(new))
        self.tx.execute(delete(TABLES["emails"]).where(new))
        return [each.subject for each in self.sent]

    def page(self, path):
        url = urlsplit(path)
        query = dict(parse_qsl(url.query))
        shared = {"admin": SYSTEM, "csrf_token": "", "flash": Flash(), "here": path, "theme": None}
        shared |= {"query": query, "times": Times(UTC)}

        async def read(work, *arguments):
            return work(self.tx, *arguments)

        request = SimpleNamespace(
            query=lambda name: query.get(name, ""),
            paging=lambda: PageRequest(2, query.get("cursor")),
            times=shared["times"],
            read=lambda work, *arguments: read(work, SYSTEM, *arguments),
            runtime=SimpleNamespace(db=SimpleNamespace(read=read)),
            render=lambda name, **given: self._templates.get_template(name).render(
                shared | given, template=name
            ),
        )
        kind = url.path.removeprefix("/problems/")
        return asyncio.run(overview.fn(request) if kind == "/" else show_items.fn(request, kind))


def _empty(column):
    kind = type(column.type).__name__
    return {"Text": "", "LargeBinary": b"", "JSON": {}, "Boolean": False}.get(kind, 0)


def links(page):
    return [html.unescape(each) for each in re.findall(r'class="cover" href="([^"]+)"', page)]


@pytest.fixture
def site(monkeypatch, tmp_path):
    given = {"GATEWAY_SMTP_URL": "smtp://127.0.0.1:9", "GATEWAY_DATA_DIR": str(tmp_path)}
    with Memory.opened(monkeypatch, **given) as memory:
        yield Site(memory, monkeypatch)


def old_client(site):
    site.set("accounts", ACCOUNT, provider="linked", is_set_up=False)
    stand_in_client(updates_folder(site.tx.settings.data_dir) / "1", b"20990101000000")
    site.memory.wait(80 * 365 * clock.DAY)


def stalled(site):
    nodes.beat(site.tx, "worker", "worker")
    site.add("stalls", node_id="worker", job="deliver")


def behind(site):
    nodes.beat(site.tx, "worker", "worker")
    site.delivery(due_at=site.tx.steady - 2 * clock.MINUTE)


def paused(site):
    site.set("webhooks", WEBHOOK, disabled_reason="manual")
    site.delivery(due_at=site.tx.steady)


def undelivered(site):
    site.set("webhooks", WEBHOOK, undelivered_count=TABLES["webhooks"].c.undelivered_count + 1)
    return site.delivery(undelivered_mark=0, last_error=CAUSE)


def set_aside(site):
    failed_items.note(site.tx, "intake", key := site.message(), CAUSE)
    return key


def handed_over(site):
    site.with_ai(tokens_used=0)
    pause = {"ai_pause_reason": "keyword", "ai_paused_at": 0, "ai_paused_until": clock.LATEST}
    site.add("chats", account_id=ACCOUNT, id=CHAT, **pause)


def daily_backup(site, **state):
    site.change_settings(backup_to="/backups")
    daily.store(site.tx, msgspec.structs.replace(daily.state_of(site.tx), **state))


def broken_source(site):
    site.monkeypatch.setattr(sources, "SOURCES", [lambda tx: 1 / 0, *sources.SOURCES])


FAILING = {"due_at": clock.LATEST, "last_error": CAUSE}
# Each makes one problem of its kind. If that has items, it adds one and returns its id.
CAUSES = {
    "bucket_failing": lambda site: (
        site.change_settings(media_store="s3"),
        write_fact(site.tx, facts.BUCKET_FAULT, CAUSE),
    ),
    "untrusted_proxy": lambda site: write_fact(
        site.tx, facts.UNTRUSTED_PROXY, f"10.0.0.1 {site.tx.steady}"
    ),
    "backup_failed": lambda site: daily_backup(site, error=CAUSE),
    "backup_overdue": lambda site: daily_backup(site, since=site.tx.steady - 2 * clock.DAY),
    "backup_unsafe": lambda site: write_fact(site.tx, facts.UNSAFE_BACKUP, "in memory"),
    "database_damaged": lambda site: damage.record(site.tx.settings.sqlite_path, CAUSE),
    "out_of_files": lambda site: write_fact(site.tx, OUT_OF_FILES_AT, str(site.tx.steady)),
    "no_worker": lambda site: nodes.beat(site.tx, "serve", "serve"),
    "job_stalled": stalled,
    "set_aside": set_aside,
    "check_failed": broken_source,
    "account_down": lambda site: site.set("accounts", ACCOUNT, down_since=site.tx.steady),
    "account_error": lambda site: site.set("accounts", ACCOUNT, status="error"),
    "account_idle": lambda site: site.set("accounts", ACCOUNT, status="disconnected"),
    "account_warning": lambda site: site.set("accounts", ACCOUNT, warnings=[CAUSE]),
    "no_https": lambda site: site.set("accounts", ACCOUNT, provider="cloud"),
    "old_client": old_client,
    "undelivered_events": undelivered,
    "webhook_disabled": lambda site: site.set(
        "webhooks", WEBHOOK, disabled_reason="excessive_failures", failing_since=site.tx.steady
    ),
    "webhook_failing": lambda site: site.set("webhooks", WEBHOOK, failing_since=site.tx.steady),
    "webhook_paused": paused,
    "webhook_behind": behind,
    "failed_sends": lambda site, account_id=ACCOUNT: site.message(
        account_id, status="failed", error={"title": CAUSE}
    ),
    "failed_downloads": lambda site: site.file(error={"title": CAUSE}),
    "failed_ai_replies": lambda site, cause=CAUSE: site.reply(status="failed", cause=cause),
    "failed_transcriptions": lambda site: site.add(
        "failed_transcriptions", id=site.message(), account_id=ACCOUNT, cause=CAUSE
    ),
    "unhandled_updates": lambda site: site.add(
        "unhandled_updates", id=new_id("unr"), account_id=ACCOUNT, kind=CAUSE
    ),
    "email_failing": lambda site: site.add("emails", id=new_id("eml"), **FAILING),
    "download_media_failing": lambda site: site.file(**FAILING),
    "transcribe_failing": lambda site: site.add(
        "transcriptions", id=site.message(), account_id=ACCOUNT, **FAILING
    ),
    "ai_reply_failing": lambda site: site.reply(**FAILING),
    "chatwoot_failing": lambda site: site.add(
        "chatwoot_tasks", id=new_id("cwt"), account_id=ACCOUNT, chat_id=CHAT, position=0, **FAILING
    ),
    "chatwoot_unheard": lambda site: site.add(
        "chatwoot_links", account_id=ACCOUNT, base_url="https://chatwoot.example"
    ),
    "broadcast_failing": lambda site: site.add(
        "broadcasts", id=new_id("brd"), account_id=ACCOUNT, **FAILING
    ),
    "broadcast_stopped": lambda site: site.add(
        "broadcasts", id=new_id("brd"), account_id=ACCOUNT, status="stopped", stop_reason=CAUSE
    ),
    "ai_over_budget": lambda site: site.with_ai(tokens_used=10),
    "ai_prompt_cut": lambda site: site.with_ai(tokens_used=0, learned={"prompt_cut_to": 2048}),
    "chats_waiting": handed_over,
    "drafts_waiting": lambda site: (site.with_ai(tokens_used=0), site.reply(status="draft")),
}
# By kind: `doctor`'s topic and level, and when it is mailed.
DOCUMENTED = {
    name: rest
    for name, *rest in re.findall(
        r"^\| `(\w+)` \|.*\| ([\w ]+), (problem|warning|ok) \| (at once|later|never)",
        (ROOT / "docs/monitoring.md").read_text(),
        re.M,
    )
}


def test_no_kind_and_no_queue_is_left_out():
    assert KINDS.keys() == CAUSES.keys() == DOCUMENTED.keys()
    assert {f"{queue.name}_failing" for queue in WORK_QUEUES} <= KINDS.keys()


def test_all_is_well(site):
    assert (sources.find_problems(site.tx), site.mails(), site.mails(WAIT)) == ([], [], [])
    assert {each.topic for each in records(site.tx) if each.level != "ok"} == {"Backup"}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_in_each_view(site, kind):
    CAUSES[kind](site)
    topic, level, mail = DOCUMENTED[kind]
    (problem,) = sources.find_problems(site.tx)
    assert (problem.kind.name, bool(problem.fix)) == (kind, True)

    page = site.page("/")
    assert (problem.summary in html.unescape(page), "<b>" in page) == (True, False)
    (finding,) = [each for each in records(site.tx) if problem.fix in each.message]
    assert (finding.topic, finding.level) == (topic, level)
    assert problem.summary in finding.message
    metrics = generate_latest(Metrics(site.tx, SYSTEM)).decode()
    assert re.findall(r'^wa_gateway_problems{kind="(\w+)"} [^0]', metrics, re.M) == [kind]

    mailed = [len(site.mails(after)) for after in (0, WAIT, WAIT, WAIT)]
    assert mailed == [mail == "at once", mail == "later", 0, 0]


@pytest.mark.parametrize("kind", [name for name in KINDS if KINDS[name].items is not None])
def test_a_problem_links_to_exactly_its_items(site, kind):
    ids = [CAUSES[kind](site) for _ in range(3)]
    site.message(), site.file(), site.reply(), site.delivery()
    CAUSES["failed_sends"](site, OTHER)
    (path,) = [each for each in links(site.page("/")) if kind in each and OTHER not in each]
    first = site.page(path)
    second = site.page(html.unescape(re.search(r'href="([^"]+)">Older', first)[1]))
    assert re.findall(r'mono clip">(\w+)<', first + second) == ids[::-1]
    assert (first.count(html.escape(CAUSE)), "Older" in second) == (2, False)

    has_place = kind not in ("unhandled_updates", "email_failing")
    assert len(links(first)) == 2 * has_place
    for link in links(first):
        assert re.fullmatch(
            rf"/deliveries/dlv_\w+|/inbox/{ACCOUNT}\?(at=msg_\w+|chat={CHAT})"
            rf"|/accounts/{ACCOUNT}/broadcasts/brd_\w+",
            link,
        )


def test_an_email_says_what_since_when_the_fix_and_where(site):
    site.set("accounts", ACCOUNT, down_since=site.tx.steady, last_error=CAUSE)
    since = clock.iso(site.tx.now)
    assert site.mails(WAIT - 1) == []
    assert site.mails(1) == ["Account Shop is down"]
    what, cause, fix, link = site.sent[0].text.split("\n\n")
    assert (what, cause) == (f"Shop ({ACCOUNT}) is down, since {since}.", CAUSE)
    assert ("connected again" in fix, link.endswith(f"/accounts/{ACCOUNT}")) == (True, True)


def test_only_a_problem_that_lasts_is_mailed_and_a_short_break_does_not_end_it(site):
    def stall_for(duration, then_work_for):
        site.add("stalls", node_id="worker", job="deliver")
        mails = site.mails() + site.mails(duration)
        site.tx.execute(delete(TABLES["stalls"]))
        return len(mails + site.mails(clock.DAY) + site.mails(then_work_for))

    nodes.beat(site.tx, "worker", "worker")
    assert [stall_for(WAIT - 1, 0), stall_for(WAIT - 1, 0)] == [0, 0]
    # The day without a look stands for a gateway that was stopped.
    assert [stall_for(WAIT, WAIT - 1), stall_for(WAIT, WAIT), stall_for(WAIT, WAIT)] == [1, 0, 1]
    assert site.tx.all(select(TABLES["known_problems"])) == []


def test_a_failed_reply_is_mailed_once_a_day_for_each_cause(site):
    def fail(cause, after=0):
        site.memory.wait(after)
        CAUSES["failed_ai_replies"](site, cause)
        return len(site.mails())

    assert [fail("a"), fail("a"), fail("b"), fail("a"), fail("a", clock.DAY)] == [1, 0, 1, 0, 1]


def test_a_deleted_account_or_webhook_has_no_problems(site):
    for kind in ("failed_sends", "account_down", "undelivered_events", "chatwoot_failing"):
        CAUSES[kind](site)
    site.set("accounts", ACCOUNT, deleted_at=1)
    site.set("webhooks", WEBHOOK, deleted_at=1)
    assert sources.find_problems(site.tx) == []


def test_a_source_that_fails_hides_no_other(site):
    broken_source(site)
    CAUSES["account_down"](site)
    assert [p.kind.name for p in sources.find_problems(site.tx)] == ["account_down", "check_failed"]


def test_what_an_earlier_release_mailed_is_not_mailed_again():
    with create_engine("sqlite://").connect() as connection:
        connection.connection.executescript((RELEASES / "0.2.0.sql").read_text())
        settings = parse_settings(SETTINGS | {"GATEWAY_SMTP_URL": "smtp://127.0.0.1:9"})
        tx = Transaction(connection, settings, Keys(SETTINGS["GATEWAY_SECRET_KEY"]))
        for change in (
            "accounts SET down_since = 5, down_reported_at = 6, warnings = '[\"Renew it.\"]'",
            "webhooks SET disabled_reason = 'excessive_failures', undelivered_reported = 1",
            "webhooks SET undelivered_count = 1",
            "webhooks SET dismissals = 3",
            "deliveries SET undelivered_mark = 3",
        ):
            connection.exec_driver_sql(f"UPDATE {change}")
        upgrade(tx)
        found = {each.kind.name for each in sources.find_problems(tx)}
        assert found >= {
            "account_down",
            "account_warning",
            "undelivered_events",
            "webhook_disabled",
        }
        tx.execute(delete(TABLES["emails"]))
        mail_due(tx)
        subjects = " ".join(tx.scalars(select(TABLES["emails"].c.subject)))
        assert not re.search("down|attention|undelivered|disabled|transcribed|AI repl", subjects)
