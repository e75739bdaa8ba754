"""An endpoint's key and extra headers, which are stored encrypted."""

from typing import NamedTuple

from gateway.db.transaction import Record, Transaction


class Credentials(NamedTuple):
    api_key: str | None
    headers: dict[str, str]


def credentials_in(tx: Transaction, row: Record | None) -> Credentials:
    key, headers = (row.sealed_key, row.sealed_headers) if row else (None, None)
    return Credentials(
        tx.keys.unseal(key, str) if key else None,
        tx.keys.unseal(headers, dict[str, str]) if headers else {},
    )
