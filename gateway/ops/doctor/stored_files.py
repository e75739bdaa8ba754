"""Compares the data folder's files with what the database knows. The gateway removes neither."""

from sqlalchemy import select

from gateway.core.media.disk import path_of
from gateway.db.tables.accounts import accounts
from gateway.db.tables.media import media
from gateway.db.transaction import KEYS, Transaction
from gateway.ops.doctor.findings import Finding, warning

_STORED = select(media.c.id, media.c.account_id).filter_by(state="stored")


def stored_files(tx: Transaction) -> list[Finding]:
    """It looks twice, so that a file which is just coming or going is not counted."""
    settings, found = tx.settings, []
    folders = [*settings.accounts_dir.glob("acc_*"), *settings.media_dir.glob("acc_*")]
    paths = [*folders, *settings.media_dir.glob("acc_*/med_*")]
    absent = {
        row.id: path
        for row in tx.all(_STORED)
        if not (path := path_of(settings, row.account_id, row.id)).exists()
    }
    known = {*tx.scalars(select(accounts.c.id)), *tx.scalars(select(media.c.id))}
    if unknown := [path for path in paths if path.name not in known and path.exists()]:
        what = f"Files and folders that the database does not know: {len(unknown):,}"
        fix = "The database may be an older copy. If it is the right one, delete them."
        found.append(warning("Files", f"{what}, such as {unknown[0]}. {fix}"))
    if missing := tx.among(_STORED.where(media.c.id.in_(KEYS)), absent):
        what = f"Files that are missing from the media folder: {len(missing):,}"
        fix = "Check that its disk is mounted, or copy them from a backup."
        found.append(warning("Files", f"{what}, such as {absent[missing[0].id]}. {fix}"))
    return found
