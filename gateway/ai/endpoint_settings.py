"""Shows and saves an account's settings for an OpenAI-compatible endpoint. It is for admins."""

from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

import msgspec
from msgspec import UNSET
from sqlalchemy import Table, select

from gateway.ai.credentials import Credentials, credentials_in
from gateway.ai.validation import same_server
from gateway.base.coercion import coerce
from gateway.base.errors import Invalid
from gateway.base.headers import unmasked
from gateway.base.inputs import convert
from gateway.core.access.audit import audit
from gateway.core.accounts.queries import find_account
from gateway.core.runtime import Runtime
from gateway.db.transaction import Record, Transaction
from gateway.model.caller import Caller

Shown = TypeVar("Shown")


class EndpointSettings(ABC, Generic[Shown]):
    """New settings have `enabled`, `base_url`, `api_key`, `headers` and the fields of `options`."""

    # What a caller who may not do it is told, and the action in the audit log.
    purpose: str
    action: str
    table: Table
    options: type[msgspec.Struct]
    new: type[Any]

    @abstractmethod
    def shown(self, tx: Transaction, account: Record) -> Shown: ...

    @abstractmethod
    def checked(self, tx: Transaction, caller: Caller, account_id: str, new: Any) -> Any:
        """In the form that is stored. Raises Invalid."""

    @abstractmethod
    def before_saving(self, tx: Transaction, account_id: str, new: Any) -> dict[str, Any]:
        """Acts on the change, and gives the values of the table's further columns."""

    def get(self, tx: Transaction, caller: Caller, account_id: str) -> Shown:
        caller.require_admin(self.purpose)
        return self.shown(tx, find_account(tx, caller, account_id))

    async def save(self, runtime: Runtime, caller: Caller, account_id: str, new: Any) -> Shown:
        """Replaces them all, without calling the endpoint. Raises Invalid."""
        new = await self.verify(runtime, caller, account_id, new)
        return await runtime.db.write(self._store, caller, account_id, new)

    async def change(
        self, runtime: Runtime, caller: Caller, account_id: str, changes: dict[str, Any]
    ) -> Shown:
        """`changes` are some of the fields, as JSON. Raises Invalid."""
        new = await runtime.db.read(self.with_changes, caller, account_id, changes)
        return await self.save(runtime, caller, account_id, new)

    def with_changes(
        self, tx: Transaction, caller: Caller, account_id: str, changes: dict[str, Any]
    ) -> Any:
        before = msgspec.to_builtins(self.get(tx, caller, account_id))
        del before["headers"]  # Left out, they are kept for the same server alone.
        return convert(before | coerce(changes, self.new), self.new)

    async def verify(self, runtime: Runtime, caller: Caller, account_id: str, new: Any) -> Any:
        before: Any = await runtime.db.read(self.get, caller, account_id)
        new = await runtime.db.read(self.checked, caller, account_id, new)
        # Switching off must work even when the stored endpoint is no longer allowed.
        if new.base_url and (new.enabled or new.base_url != before.base_url):
            try:
                await runtime.outbound.check(new.base_url, runtime.settings.private_targets)
            except ValueError as error:
                raise Invalid.field("base_url", str(error)) from None
        return new

    def options_in(self, new: Any) -> Any:
        return self.options(**{name: getattr(new, name) for name in self.options.__struct_fields__})

    def credentials(
        self, tx: Transaction, account_id: str, new: Any
    ) -> tuple[Credentials, Credentials]:
        """The stored ones and the next. They never follow the settings to another server."""
        row = tx.first(select(self.table).filter_by(account_id=account_id))
        stays = row and same_server(row.options["base_url"], new.base_url)
        key, headers = credentials_in(tx, row if stays else None)
        return credentials_in(tx, row), Credentials(
            key if new.api_key is UNSET else new.api_key or None,
            headers if new.headers is UNSET else unmasked(new.headers, headers),
        )

    def _store(self, tx: Transaction, caller: Caller, account_id: str, new: Any) -> Shown:
        before, (old, now) = self.get(tx, caller, account_id), self.credentials(tx, account_id, new)
        row = {"account_id": account_id, "options": self.options_in(new)}
        row["sealed_key"] = tx.keys.seal(now.api_key) if now.api_key else None
        row["sealed_headers"] = tx.keys.seal(now.headers) if now.headers else None
        tx.upsert(self.table, [row | self.before_saving(tx, account_id, new)])
        names = dict.fromkeys(("enabled", *self.options.__struct_fields__))
        changed = [name for name in names if getattr(before, name) != getattr(new, name)]
        changed += [name for name in now._fields if getattr(old, name) != getattr(now, name)]
        audit(tx, caller, self.action, account_id, changed)
        return self.get(tx, caller, account_id)
