"""Each lease has its own fencing token, so a holder whose lease has passed on changes nothing."""

import secrets

from gateway.base import clock

RENEW_SECONDS = 3
LEASE = 3 * RENEW_SECONDS * clock.SECOND


def new_token() -> str:
    return secrets.token_hex(8)
