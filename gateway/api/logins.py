"""Logs in from a request, and notices a proxy that the gateway does not trust."""

import re

from gateway.api.request import ApiRequest
from gateway.base import clock
from gateway.base.errors import RateLimited
from gateway.core.access.login import Session, log_in
from gateway.db.facts import UNTRUSTED_PROXY, write_fact


async def log_in_from(request: ApiRequest, email: str, password: str) -> Session:
    """Raises Unauthenticated or RateLimited."""
    db, address = request.runtime.db, request.address
    forwarded = ",".join(request.headers.getall("x-forwarded-for", ()))
    # Behind a trusted proxy, the address is one of those forwarded. They may have ports.
    is_listed = re.search(rf"(?<![^\s,\[]){re.escape(address)}(?![^\s,\]:])", forwarded)
    is_untrusted = bool(forwarded) and not is_listed
    try:
        session = await log_in(db, email, password, address)
    except RateLimited as error:
        if not is_untrusted:
            raise
        advice = (
            f"All who come through the proxy at {address} count as one, "
            "until an admin adds it to GATEWAY_TRUSTED_PROXIES."
        )
        raise RateLimited(f"{error.message} {advice}", error.retry_after_seconds) from None
    # Only now, or a stranger could have the overview ask to trust their own address.
    if is_untrusted:
        await db.write_unflushed(write_fact, UNTRUSTED_PROXY, f"{address} {clock.steady()}")
    return session
