"""Finds what a user means: by id, by unique name, or as the only one there is."""

from http import HTTPStatus

from gateway.base.program import COMMAND
from gateway.cli.client.api import Client, ClientError, Json, path

_MOST_LISTED = 10


async def choose_account(client: Client, named: str | None, provider: str | None = None) -> str:
    """The id. With no name, `provider` narrows the choice."""
    if named and _is_id(named, "acc"):
        return named
    try:
        accounts = await client.rows(path("accounts"))
    except ClientError as error:
        if error.status != HTTPStatus.FORBIDDEN:
            raise
        own: list[str] = (await client.get(path("auth", "me")))["account_ids"] or []
        if named is None and len(own) == 1:
            return own[0]
        message = "Give the account's id: looking one up needs the scope accounts:read."
        raise ClientError(error.code, message, status=error.status) from None
    if provider and named is None:
        accounts = [account for account in accounts if account["provider"] == provider]
        create = f"accounts new NAME --provider {provider}"
        return _choose(f"{provider} account", accounts, named, create)
    return _choose("account", accounts, named, "accounts new NAME")


async def choose_webhook(client: Client, named: str | None) -> str:
    """The id."""
    if named and _is_id(named, "wh"):
        return named
    return _choose("webhook", await client.rows(path("webhooks")), named, "webhooks new URL")


async def choose_token(client: Client, named: str) -> str:
    """The id."""
    if _is_id(named, "tok"):
        return named
    return _choose("token", await client.rows(path("tokens")), named, "tokens new NAME")


def _is_id(named: str, prefix: str) -> bool:
    """A name such as `acc_sales` is not."""
    start, _, rest = named.partition("_")
    return start == prefix and len(rest) > 20 and rest.isalnum()


def _choose(kind: str, rows: list[Json], named: str | None, create: str) -> str:
    matches = rows
    if named is not None:
        matches = [row for row in rows if row["name"] == named] or [
            row for row in rows if row["name"].casefold() == named.strip().casefold()
        ]
    if len(matches) == 1:
        return str(matches[0]["id"])
    code = kind.split()[-1].upper()
    if not rows:
        message = f"There is no {kind} yet. Make one with `{COMMAND} {create}`."
        raise ClientError(f"{code}_NOT_FOUND", message)
    choices = [{"field": row["id"], "message": row["name"]} for row in matches or rows]
    del choices[_MOST_LISTED:]
    if not matches:
        raise ClientError(f"{code}_NOT_FOUND", f"No {kind} is named {named}. There are:", choices)
    how = "by name or id" if named is None else "by id"
    message = f"{len(matches)} {kind}s match. Choose one, {how}:"
    raise ClientError(f"{code}_AMBIGUOUS", message, choices)
