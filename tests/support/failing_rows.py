"""Makes a gateway's database refuse certain writes, as a damaged row or a bug would."""

import secrets
from contextlib import contextmanager

from tests.support.storage import settings_of, write_beside


@contextmanager
def refusing(gateway, action, table, condition):
    """`action` is INSERT, UPDATE or DELETE; `condition` is SQL on NEW or OLD."""
    name = f"refuse_{secrets.token_hex(4)}"
    head = f"CREATE TRIGGER {name} BEFORE {action} ON {table} FOR EACH ROW WHEN ({condition})"
    if settings_of(gateway).sqlite_path:
        begin, end = [f"{head} BEGIN SELECT RAISE(ABORT, 'refused'); END"], f"DROP TRIGGER {name}"
    else:
        body = "RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''refused''; END'"
        begin = [f"CREATE FUNCTION {name}() {body}", f"{head} EXECUTE FUNCTION {name}()"]
        end = f"DROP FUNCTION {name} CASCADE"
    run_sql(gateway, *begin)
    try:
        yield
    finally:
        run_sql(gateway, end)


def run_sql(gateway, *statements):
    write_beside(gateway, lambda tx: [tx.connection.exec_driver_sql(each) for each in statements])
