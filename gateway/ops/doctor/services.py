"""Checks of what the settings point at: the server itself, Redis, the public URL and email."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import aclosing
from urllib.parse import urlsplit

from redis.asyncio import Redis
from redis.exceptions import ResponseError

from gateway.base import clock, redis_check, valkey
from gateway.base.bus import REDIS_FAILURES
from gateway.base.errors import BucketFault
from gateway.base.ids import new_id
from gateway.base.outbound.client import Outbound
from gateway.base.outbound.failures import NoAnswer
from gateway.base.program import COMMAND
from gateway.base.s3_settings import S3Settings
from gateway.base.settings import Settings
from gateway.core.alerts.smtp import Email, NotSent, send_email
from gateway.ops.doctor.findings import Finding, ok, problem, warning

_SECONDS = 5
_REDIS_NAMESPACE = "wa-gateway:doctor"


async def services(settings: Settings, *, is_serving: bool) -> AsyncIterator[Finding]:
    async with aclosing(Outbound(proxy=settings.outbound_proxy)) as outbound:
        if is_serving:
            # As it was started, which may be with other settings than this terminal has.
            url = settings.lock_file.read_text().strip() or settings.local_url
            if fault := await _fault_at(outbound, url):
                yield problem("Server", f"It runs, but {url} gives: {fault} Read its log.")
            else:
                yield ok("Server", f"It answers at {url}.")
        else:
            yield await _stopped_server(settings)
        is_loopback = urlsplit(settings.public_url).hostname in ("localhost", "127.0.0.1", "::1")
        if settings.public_url == settings.local_url or (is_loopback and settings.compose_env_file):
            if settings.host in ("0.0.0.0", "::"):
                yield warning(
                    "Public URL",
                    f"Links to media start with {settings.public_url}, which other machines "
                    "and containers cannot use. Set PUBLIC_API_URL, or in Docker GATEWAY_DOMAIN.",
                )
        elif is_serving:
            if fault := await _fault_at(outbound, settings.public_url):
                fix = "Check PUBLIC_API_URL and the proxy, unless it only answers from outside."
                yield warning("Public URL", f"{settings.public_url} gives: {fault} {fix}")
            else:
                yield ok("Public URL", f"{settings.public_url} leads to a gateway.")
    if is_serving or settings.redis_url:
        yield await _redis(settings)
    if settings.s3:
        yield await _bucket(settings.s3)


async def _bucket(settings: S3Settings) -> Finding:
    from gateway.base.bucket import Bucket

    try:
        await Bucket(settings).check()
    except BucketFault as error:
        return problem("Bucket", error.message)
    return ok("Bucket", f"{settings.bucket} answers, and takes the keys.")


async def email(settings: Settings, recipient: str | None) -> Finding:
    if settings.smtp_url is None:
        missing = "No alert is sent when an account stays down. Set GATEWAY_SMTP_URL."
        return (problem if recipient else warning)("Email", missing)
    if recipient is None:
        host = urlsplit(settings.smtp_url).hostname
        return ok("Email", f"Alerts go through {host}. To try it, add --email ADDRESS.")
    text = f"The gateway at {settings.public_url} can send its alerts."
    try:
        test = Email(new_id("eml"), recipient, "A test of the gateway's alerts", text, clock.now())
        await send_email(settings, test, 4 * _SECONDS)
    except NotSent as error:
        return problem("Email", str(error))
    return ok("Email", f"The mail server accepted a message for {recipient}.")


async def _fault_at(outbound: Outbound, url: str) -> str | None:
    try:
        answer = await outbound.request(
            "GET", f"{url}/healthz", guard=None, seconds=_SECONDS, max_bytes=100
        )
    except NoAnswer as error:
        return str(error)
    return (
        None
        if answer.body == b'{"status":"ok"}'
        else f"HTTP {answer.status}, not from the gateway."
    )


async def _stopped_server(settings: Settings) -> Finding:
    try:
        (await asyncio.start_server(lambda *_: None, settings.host, settings.port)).close()
    except OSError as error:
        return problem(
            "Server",
            f"It is not running on this data folder, and could not listen ({error.strerror}). "
            "Check GATEWAY_DATA_DIR, GATEWAY_HOST and GATEWAY_PORT.",
        )
    return warning("Server", f"It is not running. Start it with `{COMMAND} serve`.")


async def _redis(settings: Settings) -> Finding:
    url = valkey.redis_url(settings)
    try:
        async with Redis.from_url(url) as redis, asyncio.timeout(_SECONDS):
            await redis_check.try_jobs_and_signals(redis, _REDIS_NAMESPACE)
            await redis_check.try_listening(redis, _REDIS_NAMESPACE)
    except ResponseError as error:
        return problem(
            "Redis",
            f"It refuses what the gateway needs ({error}). Allow Lua scripts, and all keys and "
            "channels that start with wa-gateway: (as an ACL: ~wa-gateway:* &wa-gateway:* +@all).",
        )
    except REDIS_FAILURES as error:
        fix = "Check GATEWAY_REDIS_URL." if settings.redis_url else "Read the gateway's log."
        return problem("Redis", f"It cannot be used ({str(error) or 'no answer'}). {fix}")
    return ok("Redis", "It works for job queues and notifications.")
