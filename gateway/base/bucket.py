"""An S3 bucket, with errors that name their cause. Only a gateway that uses one imports this."""

import asyncio
import atexit
import os
import re
import time
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import IO, NamedTuple

from obstore.exceptions import BaseError
from obstore.store import S3Store

from gateway.base import clock
from gateway.base.errors import BucketFault
from gateway.base.s3_settings import S3Settings

_CHUNK_BYTES, _PART_BYTES = 1 << 18, 5 << 20
# S3 takes 10,000 parts.
_MOST_PARTS = 9000
# The wait for an answer includes the time that the request takes to upload.
_ANSWER_SECONDS, _PART_SECONDS = 20, 180
_KEYS = "Check GATEWAY_S3_ACCESS_KEY and GATEWAY_S3_SECRET_KEY."
# By what the client's error holds: S3's error code, or the network's fault.
_CAUSES = {
    "RequestTimeTooSkewed": "This machine's clock is too far from the bucket's. Turn on NTP.",
    "NoSuchBucket": "It does not exist. Create it, or correct GATEWAY_S3_BUCKET.",
    "InvalidAccessKeyId": "The access key is unknown. Correct GATEWAY_S3_ACCESS_KEY.",
    "SignatureDoesNotMatch": "The secret key is wrong. Correct GATEWAY_S3_SECRET_KEY.",
    "AuthorizationHeaderMalformed|PermanentRedirect|redirect without LOCATION": (
        "It is in another region. Correct GATEWAY_S3_REGION and GATEWAY_S3_ENDPOINT."
    ),
    "AccessDenied|403 Forbidden|401 Unauthorized": (
        f"The keys must be allowed to list, read, write and delete in it. {_KEYS}"
    ),
    "(?i)certificate": "Its TLS certificate is not trusted. Check GATEWAY_S3_ENDPOINT.",
    r"status code: 5\d\d": "Its server has failed. The gateway tries again.",
    "(?i)error sending request|timed ?out|body": (
        "It does not answer. Check GATEWAY_S3_ENDPOINT and the network."
    ),
}

# The client's thread aborts the process if Python shuts down while it hands over its last result.
atexit.register(time.sleep, 0.1)


class Stored(NamedTuple):
    key: str
    size: int
    # By the bucket's own clock.
    written_at: int


class Bucket:
    """Each method raises BucketFault, and `read` also FileNotFoundError."""

    def __init__(self, settings: S3Settings) -> None:
        self._name = settings.bucket
        with self._explained():
            self._store = _client(settings, _ANSWER_SECONDS)
            self._patient_store = _client(settings, _PART_SECONDS)

    async def check(self) -> None:
        """Not by listing the top, where others' objects may be many or have unreadable names."""
        async for _ in self.listed("comp_"):
            break

    async def write(self, key: str, file: Path | IO[bytes]) -> None:
        """All of the file or nothing. An open file is read from where it stands."""
        size = os.stat(file if isinstance(file, Path) else file.fileno()).st_size  # noqa: PTH116
        part_bytes = max(size // _MOST_PARTS, _PART_BYTES)
        store = self._patient_store if size > _CHUNK_BYTES else self._store
        with self._explained():
            await store.put_async(key, file, chunk_size=part_bytes, max_concurrency=1)

    async def read(self, key: str, part: range | None = None) -> AsyncIterator[bytes]:
        """Returns once the bucket has begun to answer."""
        with self._explained(may_be_missing=True):
            found = await self._store.get_async(
                key, options={"range": (part.start, part.stop)} if part else {}
            )

        async def chunks() -> AsyncIterator[bytes]:
            with self._explained():
                async for chunk in found.stream(_CHUNK_BYTES):
                    yield bytes(chunk)

        return chunks()

    async def copy_to(self, key: str, file: IO[bytes]) -> None:
        async for chunk in await self.read(key):
            await asyncio.to_thread(file.write, chunk)

    async def has(self, key: str) -> bool:
        with suppress(FileNotFoundError), self._explained(may_be_missing=True):
            return bool(await self._store.head_async(key))
        return False

    async def delete(self, keys: Sequence[str]) -> None:
        for key in keys:
            with suppress(FileNotFoundError), self._explained(may_be_missing=True):
                await self._store.delete_async(key)

    async def listed(self, folder: str) -> AsyncIterator[list[Stored]]:
        """All that is under it, in batches."""
        with self._explained():
            async for batch in self._store.list_async(folder, chunk_size=1000):
                yield [
                    Stored(each["path"], each["size"], clock.millis(each["last_modified"]))
                    for each in batch
                ]

    async def top_folders(self) -> list[str]:
        with self._explained():
            return list((await self._store.list_with_delimiter_async())["common_prefixes"])

    @contextmanager
    def _explained(self, *, may_be_missing: bool = False) -> Iterator[None]:
        try:
            yield
        except (BaseError, FileNotFoundError) as error:
            said = str(error)
            is_missing = isinstance(error, FileNotFoundError) and "NoSuchBucket" not in said
            if is_missing and may_be_missing:
                raise
            known = (advice for sign, advice in _CAUSES.items() if re.search(sign, said))
            code = re.search(r"<Code>(\w+)</Code>", said)
            other = f"It answers {code[1] if code else 'unlike S3'}. Check GATEWAY_S3_ENDPOINT."
            raise BucketFault(self._name, next(known, other)) from None


def _client(settings: S3Settings, seconds: float) -> S3Store:
    return S3Store(
        settings.bucket,
        endpoint=settings.endpoint,
        region=settings.region,
        access_key_id=settings.access_key,
        secret_access_key=settings.secret_key,
        # Not every S3 server has it.
        disable_bulk_delete=True,
        client_options={
            "allow_http": True,
            "read_timeout": timedelta(seconds=seconds),
            # A link's reader may be slow.
            "timeout": timedelta(days=1),
        },
        retry_config={"max_retries": 2, "retry_timeout": timedelta(seconds=seconds)},
    )
