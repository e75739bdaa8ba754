"""Links an account to Chatwoot: checks the token, and makes the inbox or takes one over."""

import re
from contextlib import suppress
from urllib.parse import urlsplit

from sqlalchemy import select

from gateway.base.errors import Invalid
from gateway.chatwoot import links
from gateway.chatwoot.client import Client, Inbox
from gateway.chatwoot.failures import ChatwootError, Missing
from gateway.chatwoot.links import ChatwootLink, Link, NewChatwootLink, Secrets
from gateway.core.accounts.queries import find_account
from gateway.core.runtime import Runtime
from gateway.db.tables.chatwoot import chatwoot_links
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller

# People paste the address of the page that they are on.
_PAGE = re.compile(r"/(app|api/v1)(/.*)?$")
# Before it, Chatwoot cannot be told that a message failed.
_LOWEST_VERSION = (4, 2)
_BOT_NAME = "WhatsApp gateway"


async def save_link(
    runtime: Runtime, caller: Caller, account_id: str, new: NewChatwootLink
) -> ChatwootLink:
    """Safe to repeat: it finds the inbox that it made before. Raises Invalid."""
    before = await runtime.db.read(links.find_link, caller, account_id)
    base_url = await _base_url(runtime, new.base_url)
    token = _token(new, before if before and before.base_url == base_url else None)
    link = Link(account_id, base_url, new.chatwoot_account_id, 0, new.groups, Secrets(token))
    client = Client(runtime, link)
    if not before and () < await client.version() < _LOWEST_VERSION:
        advice = "This Chatwoot cannot show that a reply failed. Upgrade it to 4.2 or later."
        raise Invalid.field("base_url", advice)
    try:
        inbox = await _prepare_inbox(runtime, caller, link, new.inbox_id)
    except ChatwootError as error:
        raise _invalid(error) from None
    link = link._replace(inbox_id=inbox.id, secrets=Secrets(token, inbox.secret or None))
    with suppress(ChatwootError):  # Without a bot, copies are credited to the token's owner.
        link = link._replace(bot_id=(await client.bot_named(_BOT_NAME)).id)
    return await runtime.db.write(links.store_link, caller, link)


async def _base_url(runtime: Runtime, typed: str) -> str:
    typed = typed.strip()
    try:
        url = urlsplit(typed if "://" in typed else f"https://{typed}")
        if "@" in url.netloc:
            raise ValueError("Give the address without a user name or password.")
        base_url = f"{url.scheme}://{url.netloc.lower()}{_PAGE.sub('', url.path).rstrip('/')}"
        await runtime.outbound.check(base_url, runtime.settings.private_targets)
    except ValueError as error:
        raise Invalid.field("base_url", str(error)) from None
    return base_url


def _token(new: NewChatwootLink, same_server: Link | None) -> str:
    token = (new.access_token or "").strip()
    if not token and same_server:
        return same_server.secrets.access_token
    if not re.fullmatch(r"[!-~]+", token):
        raise Invalid.field(
            "access_token", "Copy the access token from Chatwoot's Profile settings."
        )
    return token


async def _prepare_inbox(
    runtime: Runtime, caller: Caller, link: Link, inbox_id: int | None
) -> Inbox:
    client, secret = Client(runtime, link), link.url_secret(runtime.db.keys)
    path = f"/v1{links.WEBHOOK_PATH}/{link.account_id}?secret={secret}"
    webhook_url = runtime.settings.public_url + path
    inboxes = {each.id: each for each in await client.inboxes()}
    if inbox_id is None:
        ours = [each.id for each in inboxes.values() if link.is_called_at(each.webhook_url)]
        before = await runtime.db.read(links.load_link, link.account_id)
        if before and before.inbox_id in ours:
            ours = [before.inbox_id]
        if not ours:
            account = await runtime.db.read(find_account, caller, link.account_id)
            return await client.create_inbox(_inbox_name(account.name), webhook_url)
        inbox_id = ours[0]
    if inbox_id not in inboxes or inboxes[inbox_id].channel_type != "Channel::Api":
        advice = "Give the id of an inbox of the type API, or leave it out to get a new one."
        raise Invalid.field("inbox_id", advice)
    await runtime.db.read(_require_free, link._replace(inbox_id=inbox_id))
    return await client.change_channel(inbox_id, webhook_url=webhook_url)


def _inbox_name(account_name: str) -> str:
    """Chatwoot refuses a name with some signs in it, or with one at either end."""
    return " ".join(["WhatsApp", *re.findall(r"[^\W_]+", account_name)])


def _require_free(tx: Transaction, link: Link) -> None:
    same = select(chatwoot_links.c.account_id).filter_by(
        base_url=link.base_url, chatwoot_account_id=link.chatwoot_account_id, inbox_id=link.inbox_id
    )
    if set(tx.scalars(same)) - {link.account_id}:
        raise Invalid.field("inbox_id", "Another account uses this inbox. Give each its own.")


def _invalid(error: ChatwootError) -> Invalid:
    if isinstance(error, Missing):
        advice = "Chatwoot has no such account. Give the number after /accounts/ in its address."
        return Invalid.field("chatwoot_account_id", advice)
    return Invalid.field(error.field, str(error))
