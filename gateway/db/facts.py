"""Single values about the installation as a whole."""

from sqlalchemy import delete, select

from gateway.db.tables.system import facts
from gateway.db.transaction import Transaction

INSTALLATION_ID = "installation_id"
KEY_FINGERPRINT = "key_fingerprint"
# Set once a data folder holds the installation's id.
FOLDER_BOUND = "folder_bound"
# In a SQLite file: where `move-database` copies it, before and after that copy has committed.
MOVING_TO, MOVED_TO = "moving_to", "moved_to"
# See `db.steady_time` and `events.timeline`.
CLOCK_READING, CLOCK_STEPS, CLOCK_GAP = "clock_reading", "clock_steps", "clock_gap"
# The steady time at which a worker last had to hold deliveries back for want of open files.
OUT_OF_FILES_AT = "out_of_files_at"
# An event id from the future, and the steady time at which it was the newest.
FUTURE_EVENT_ID = "future_event_id"
# With a task's name, the steady time of its next run.
NEXT_RUN = "next_run:"
# When the latest complete backup began.
LAST_BACKUP_AT = "last_backup_at"
# See `ops.backup.daily`; and where the latest backup lies, if that is not safe.
DAILY_BACKUP, UNSAFE_BACKUP = "daily_backup", "unsafe_backup"
# Set once a file was put into the bucket; and why that cannot be used, while it cannot.
MEDIA_IN_BUCKET, BUCKET_FAULT = "media_in_bucket", "bucket_fault"
# The address of a proxy that someone logged in through, and that was not trusted.
UNTRUSTED_PROXY = "untrusted_proxy"
# The highest id among the events that retention has removed, written in the same transaction.
# The feed starts after it, and refuses a cursor before it.
LAST_PRUNED_EVENT_ID = "last_pruned_event_id"


def read_fact(tx: Transaction, name: str) -> str | None:
    value: str | None = tx.scalar(select(facts.c.value).where(facts.c.name == name))
    return value


def delete_facts(tx: Transaction, *names: str) -> None:
    tx.execute(delete(facts).where(facts.c.name.in_(names)))


def write_fact(tx: Transaction, name: str, value: str) -> None:
    tx.upsert(facts, [{"name": name, "value": value}])
