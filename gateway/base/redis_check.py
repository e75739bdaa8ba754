"""Tries what the gateway needs of Redis. A server that answers PING may still refuse these."""

import secrets

from redis.asyncio import Redis

# Like Dramatiq's script, these use keys that they do not declare, which some servers forbid.
_ADD = """
    local key = KEYS[1]
    redis.call('zadd', key .. ':z', 0, 'x')
    redis.call('hset', key .. ':h', 'x', 'x')
    redis.call('sadd', key .. ':s', 'x')
    redis.call('rpush', key .. ':l', 'x')
    redis.call('hmget', key .. ':h', 'x')
    redis.call('lpop', key .. ':none')
    redis.call('srem', key .. ':s', 'x')
    redis.call('hdel', key .. ':h', 'x')
"""
_REMOVE = "redis.call('del', KEYS[1] .. ':z', KEYS[1] .. ':h', KEYS[1] .. ':s', KEYS[1] .. ':l')"


async def try_jobs_and_signals(redis: Redis, namespace: str) -> None:
    """Raises what the client raises."""
    key = f"{namespace}:check:{secrets.token_hex(8)}"
    await redis.publish(key, b"")
    remove = redis.register_script(_REMOVE)
    await remove([key])  # First, so that a server which refuses DEL keeps no test keys.
    try:
        await redis.register_script(_ADD)([key])
        await redis.brpoplpush(f"{key}:l", f"{key}:l", timeout=1)
    finally:
        await remove([key])


async def try_listening(redis: Redis, namespace: str) -> None:
    async with redis.pubsub() as subscription:
        await subscription.subscribe(f"{namespace}:all")
        await subscription.get_message(timeout=None)  # A refusal comes as the first answer.
