"""The queries that storing ordinary messages makes, so that PostgreSQL answers them at once."""

from collections.abc import Iterator, Sequence

from gateway.core.accounts.queries import ACCOUNT_BY_ID
from gateway.core.events import log
from gateway.core.messages import aliases, chats, tombstones
from gateway.core.receiving import held_updates, messages
from gateway.db.transaction import Read, Transaction
from gateway.model.updates import AnyUpdate, MessageSeen


def reads_for(tx: Transaction, account_id: str, updates: Sequence[AnyUpdate]) -> Iterator[Read]:
    ours = {"account_id": account_id}
    yield ACCOUNT_BY_ID, {"id": account_id}
    yield held_updates.HELD_CHATS, ours
    yield from log.reads(tx)
    if seen := [update for update in updates if isinstance(update, MessageSeen)]:
        digests = [tombstones.digest_of(each.wa_message_id) for each in seen]
        parties = [party for each in seen for party in (each.chat, each.sender) if party]
        people = [known_as for party in parties for known_as in (party.id, party.alias) if known_as]
        yield tombstones.BY_DIGESTS, ours | {"keys": digests}
        yield aliases.BY_ALIASES, ours | {"keys": people}
        yield messages.KNOWN, ours | {"keys": messages.ids_named_by(seen)}
        yield chats.BY_IDS, ours | {"keys": [each.chat.id for each in seen]}
