"""Chooses where stored files are kept."""

from functools import lru_cache

from gateway.core.media.disk_store import DiskStore
from gateway.db.database import Database


@lru_cache(maxsize=1)
def files_of(db: Database) -> DiskStore:
    if db.settings.media_store == "disk":
        return DiskStore(db)
    from gateway.core.media.bucket_store import BucketStore

    return BucketStore(db)
