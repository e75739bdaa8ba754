"""Argon2id, off the event loop."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError

from gateway.base.errors import Invalid

SHORTEST, LONGEST = 8, 1024

# OWASP's first choice of cost. One thread, so that a flood of logins cannot take all memory.
_hasher = PasswordHasher(time_cost=1, memory_cost=47_104, parallelism=1)
_thread = ThreadPoolExecutor(1, "passwords")


async def hash_password(password: str, field: str = "password") -> str:
    if not SHORTEST <= len(password) <= LONGEST:
        raise Invalid.field(field, f"Use {SHORTEST} to {LONGEST} characters.")
    return await asyncio.get_running_loop().run_in_executor(_thread, _hasher.hash, password)


async def password_matches(password_hash: str | None, password: str) -> bool:
    """Takes as long without a hash, so that the time does not tell which admins exist."""

    def verify() -> bool:
        if password_hash is None:
            _hasher.hash(password)
            return False
        try:
            return _hasher.verify(password_hash, password)
        except VerificationError:
            return False

    return await asyncio.get_running_loop().run_in_executor(_thread, verify)
