"""An account's link to a Chatwoot inbox, as it is stored and shown."""

import hmac
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, Struct
from sqlalchemy import delete, select, update

from gateway.base import clock
from gateway.base.errors import GatewayError
from gateway.base.inputs import Input
from gateway.base.keys import Keys
from gateway.chatwoot import queue
from gateway.chatwoot.problems import why_unheard
from gateway.core.access.audit import audit
from gateway.core.accounts.queries import find_account
from gateway.db.tables.chatwoot import (
    chatwoot_conversations,
    chatwoot_links,
    chatwoot_messages,
    chatwoot_tasks,
)
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller

WEBHOOK_PATH = "/chatwoot/webhook"

ChatwootId = Annotated[int, Meta(ge=1, le=2**53)]


class NewChatwootLink(Input, kw_only=True):
    base_url: Annotated[
        str, Meta(min_length=1, max_length=1000, description="The address of Chatwoot.")
    ]
    chatwoot_account_id: Annotated[
        ChatwootId, Meta(description="The number after /accounts/ in Chatwoot's addresses.")
    ]
    access_token: (
        Annotated[
            str,
            Meta(
                max_length=500,
                description="An administrator's. Omit it to keep it, unless `base_url` changes.",
            ),
        ]
        | None
    ) = None
    inbox_id: (
        Annotated[ChatwootId, Meta(description="An API inbox. Default: the gateway makes one.")]
        | None
    ) = None
    groups: Annotated[bool, Meta(description="Whether group chats go to Chatwoot too.")] = False


class ChatwootLink(Struct, kw_only=True):
    base_url: Annotated[str, Meta(description="The address of Chatwoot.")]
    chatwoot_account_id: Annotated[int, Meta(description="The account in Chatwoot.")]
    inbox_id: Annotated[int, Meta(description="The API inbox in Chatwoot.")]
    groups: Annotated[bool, Meta(description="Whether group chats go to Chatwoot too.")]
    signed: Annotated[bool, Meta(description="Whether Chatwoot signs its webhook.")]
    state: Annotated[
        Literal["connected", "failing"],
        Meta(description="`failing` while work waits for a retry, or Chatwoot cannot call back."),
    ]
    last_error: Annotated[str | None, Meta(description="Why it is failing.")]
    backlog: Annotated[int, Meta(description="Queued messages and changes, in both directions.")]
    backlog_since: Annotated[
        clock.Timestamp | None, Meta(description="When the oldest was queued.")
    ]


class Secrets(Struct):
    access_token: str
    # Chatwoot before 4.13 has none.
    signing_secret: str | None = None


class Link(NamedTuple):
    account_id: str
    base_url: str
    chatwoot_account_id: int
    inbox_id: int
    groups: bool
    secrets: Secrets
    bot_id: int | None = None

    @property
    def inbox(self) -> tuple[str, int, int]:
        return self.base_url, self.chatwoot_account_id, self.inbox_id

    def is_called_at(self, webhook_url: str | None) -> bool:
        """Whether that is this account's webhook, at whatever host and with whatever secret."""
        return f"{WEBHOOK_PATH}/{self.account_id}?" in (webhook_url or "")

    def url_secret(self, keys: Keys) -> str:
        """It is derived, so it stays the same when the link is saved again."""
        subject = f"{self.account_id} {self.base_url} {self.chatwoot_account_id}".encode()
        return hmac.digest(keys.derive("chatwoot-webhook"), subject, "sha256")[:20].hex()


class NotLinked(GatewayError):
    status = 404

    def __init__(self) -> None:
        super().__init__("CHATWOOT_NOT_FOUND", "This account is not linked to Chatwoot.")


def load_link(tx: Transaction, account_id: str) -> Link | None:
    if not (row := tx.first(select(chatwoot_links).filter_by(account_id=account_id))):
        return None
    values = {name: getattr(row, name) for name in Link._fields if name != "secrets"}
    return Link(secrets=tx.keys.unseal(row.sealed_secrets, Secrets), **values)


def find_link(tx: Transaction, caller: Caller, account_id: str) -> Link | None:
    caller.require_admin("Setting up Chatwoot")
    return load_link(tx, find_account(tx, caller, account_id).id)


def get_link(tx: Transaction, caller: Caller, account_id: str) -> ChatwootLink:
    if not (link := find_link(tx, caller, account_id)):
        raise NotLinked
    backlog = queue.TASKS.backlog(tx, account_id=account_id)
    row = tx.all(select(chatwoot_links).filter_by(account_id=account_id))[0]
    last_error = backlog.last_error or why_unheard(tx, row)
    return ChatwootLink(
        base_url=link.base_url,
        chatwoot_account_id=link.chatwoot_account_id,
        inbox_id=link.inbox_id,
        groups=link.groups,
        signed=link.secrets.signing_secret is not None,
        state="failing" if last_error else "connected",
        last_error=last_error,
        backlog=backlog.length,
        backlog_since=clock.iso(tx.now - backlog.age) if backlog.length else None,
    )


def store_link(tx: Transaction, caller: Caller, link: Link) -> ChatwootLink:
    before, row = find_link(tx, caller, link.account_id), link._asdict()
    changed = [name for name in row if getattr(before, name, None) != row[name]]
    row["sealed_secrets"] = tx.keys.seal(row.pop("secrets"))
    if before and before.inbox == link.inbox:
        tx.execute(update(chatwoot_links).filter_by(account_id=link.account_id).values(row))
    else:
        _leave_inbox(tx, link.account_id)
        tx.upsert(chatwoot_links, [row | {"heard_at": None, "unheard_since": None}])
    queue.offer_templates(tx, link.account_id)
    queue.TASKS.retry_now(tx, account_id=link.account_id)
    audit(tx, caller, "chatwoot.updated", link.account_id, changed if before else ())
    return get_link(tx, caller, link.account_id)


def remove_link(tx: Transaction, caller: Caller, account_id: str) -> None:
    """Safe to repeat. What waits is dropped, and Chatwoot keeps what it has."""
    if find_link(tx, caller, account_id):
        for table in (chatwoot_links, chatwoot_tasks, chatwoot_conversations, chatwoot_messages):
            tx.execute(delete(table).filter_by(account_id=account_id))
        audit(tx, caller, "chatwoot.deleted", account_id)


def _leave_inbox(tx: Transaction, account_id: str) -> None:
    """It may be the same inbox at a new address, so only ids that cannot be checked are dropped."""
    tx.execute(delete(chatwoot_conversations).filter_by(account_id=account_id, opened_at=None))
    tx.execute(delete(chatwoot_messages).filter_by(account_id=account_id, written_at=None))
    # A post that is under way must be made again, in the new inbox.
    posts = update(chatwoot_tasks).filter_by(account_id=account_id, direction=queue.TO_CHATWOOT)
    tx.execute(posts.values(lease_token=None))
