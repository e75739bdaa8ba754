"""A delivery's HTTP request, to read and to repeat by hand."""

import shlex
from typing import NamedTuple

from gateway.base import clock
from gateway.base.headers import masked
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller
from gateway.webhooks.attempt import Target
from gateway.webhooks.delivery_log import body_of, find_delivery
from gateway.webhooks.formats import FORMAT_OF_EVENT
from gateway.webhooks.formats.base import Signing
from gateway.webhooks.queries import find_webhook


class SignedRequest(NamedTuple):
    url: str
    headers: dict[str, str]
    body: bytes

    def as_curl(self) -> str:
        parts = [
            f"curl -i --globoff {shlex.quote(self.url)}",
            *(f"-H {shlex.quote(f'{name}: {value}')}" for name, value in self.headers.items()),
            f"--data-raw {shlex.quote(self.body.decode())}",
        ]
        return " \\\n  ".join(parts)


def signed_request(
    tx: Transaction, caller: Caller, attempt_id: str, at: int
) -> SignedRequest | None:
    """Headers are not stored, so these come from the webhook's settings of today.

    None once retention has removed the event.
    """
    delivery = find_delivery(tx, caller, attempt_id)
    if (body := body_of(tx, delivery)) is None:
        return None
    target = Target.of(
        find_webhook(tx, caller, None, delivery.webhook_id), tx.keys, clock.to_steady(at)
    )
    signing = Signing(delivery.event_id, delivery.event_type, attempt_id, at, body, target.secrets)
    headers = masked(target.headers) | FORMAT_OF_EVENT[delivery.event_type].headers(signing)
    return SignedRequest(target.webhook.url, headers, body)
