"""The items that a problem is about: their count, their list, and the dashboard's page for each."""

from collections.abc import Iterator

from sqlalchemy import func, select

from gateway.base import clock
from gateway.base.ids import is_id, moment_of
from gateway.base.words import plural
from gateway.core.alerts.problems import Kind, Problem
from gateway.db.pages import Page, PageRequest, page_of
from gateway.db.tables.accounts import ACCOUNTS
from gateway.db.tables.ai import ai_replies
from gateway.db.tables.broadcasts import broadcasts
from gateway.db.tables.chatwoot import chatwoot_tasks
from gateway.db.tables.media import attachments
from gateway.db.tables.messages import messages
from gateway.db.transaction import Query, Transaction

# By an id's prefix: its page, or else its column and the query for its place in the inbox.
_PAGES = {"acc": "/accounts/", "wh": "/webhooks/", "dlv": "/deliveries/", "evt": "/deliveries?q="}
_MESSAGE = select(messages.c.account_id + "?at=" + messages.c.id).select_from(messages)
_IN_INBOX = {
    "msg": (messages.c.id, _MESSAGE),
    "med": (attachments.c.media_id, _MESSAGE.join(attachments)),
    "rpl": (ai_replies.c.id, _MESSAGE.join(ai_replies, ai_replies.c.in_reply_to == messages.c.id)),
    "cwt": (
        chatwoot_tasks.c.id,
        select(chatwoot_tasks.c.account_id + "?chat=" + chatwoot_tasks.c.chat_id),
    ),
}


def summarise(tx: Transaction, kind: Kind, one: str, many: str, fix: str) -> Iterator[Problem]:
    """One for each account with items. Mailed at once, each day's causes are new occasions."""
    assert kind.items is not None
    ids, abouts, causes = kind.items.subquery().c
    counted = select(abouts, func.count(), func.min(ids), func.max(ids)).group_by(abouts)
    for about, amount, oldest, newest in tx.all(counted):
        account = tx.first(ACCOUNTS.filter_by(id=about))
        if account or not about:
            latest = tx.scalar(select(causes).where(ids == newest)) or "no cause was given"
            name, summary = account.name if account else "", f"has {plural(amount, one, many)}"
            cause, day = f"The latest: {latest.rstrip('.')}.", moment_of(newest) // clock.DAY
            occasion = f"{day} {latest[:200]}" if kind.mail == "at once" else ""
            summary = summary if account else f"The gateway {summary}"
            yield Problem(
                about, name, kind, summary, fix, cause, moment_of(oldest), occasion=occasion
            )


def list_items(tx: Transaction, items: Query, about: str, page: PageRequest) -> Page[object]:
    """The id, cause, link and steady time of each, newest first."""
    ids, abouts, causes = items.subquery().c
    its = select(ids.label("id"), causes).where(abouts == about).order_by(ids.desc())
    rows = tx.all((its.where(ids < page.cursor) if page.cursor else its).limit(page.limit + 1))
    return page_of(rows, page, lambda row: (*row, link_to(tx, row.id), _made_at(row.id)))


def path_of(tx: Transaction, problem: Problem) -> str | None:
    if problem.kind.items is not None:
        return f"/problems/{problem.kind.name}?about={problem.about}"
    return problem.path or link_to(tx, problem.about)


def link_to(tx: Transaction, any_id: str) -> str | None:
    prefix = any_id.partition("_")[0]
    if prefix == "brd":
        account_id = tx.scalar(select(broadcasts.c.account_id).filter_by(id=any_id))
        return f"/accounts/{account_id}/broadcasts/{any_id}" if account_id else None
    if prefix not in _IN_INBOX:
        return _PAGES[prefix] + any_id if prefix in _PAGES else None
    ids, query = _IN_INBOX[prefix]
    place = tx.scalar(query.where(ids == any_id).limit(1))
    return f"/inbox/{place}" if place else None


def _made_at(item: str) -> int | None:
    return moment_of(item) if is_id(r"\w+", item) else None
