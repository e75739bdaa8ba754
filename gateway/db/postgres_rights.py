"""Who may use our tables on PostgreSQL: our own role, and no other."""

from sqlalchemy import text

from gateway.base.errors import StartupError
from gateway.db.schema import whole_schema
from gateway.db.transaction import Transaction

_MAY_CREATE = text("""
    SELECT quote_ident(current_user) AS role,
        quote_ident(coalesce(current_schema(), 'public')) AS schema,
        has_schema_privilege(current_schema(), 'CREATE') AS may_create
""")
# Our tables without row-level security. The schema may hold other programs' tables too.
_OPEN_TABLES = text("""
    SELECT oid::regclass::text FROM pg_class
    WHERE (relname = ANY(:names) AND pg_table_is_visible(oid) OR xmin = pg_current_xact_id()::xid)
        AND relkind IN ('r', 'p') AND NOT relrowsecurity AND pg_has_role(relowner, 'USAGE')
""")
# Other roles' grants on the tables and on their sequences.
_GRANTS = text("""
    WITH tables AS (SELECT unnest(CAST(:tables AS text[]))::regclass AS id)
    SELECT DISTINCT oid::regclass::text,
        CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
    FROM pg_class, aclexplode(relacl)
    WHERE grantee <> relowner AND (oid IN (TABLE tables) OR relkind = 'S' AND oid IN (
        SELECT objid FROM pg_depend WHERE refobjid IN (TABLE tables)))
""")


def require_schema(tx: Transaction) -> None:
    """Without rights on its schema, even a full database looks empty."""
    found = tx.all(_MAY_CREATE)[0]
    if not found.may_create:
        raise StartupError(
            f"The PostgreSQL role {found.role} has no permission to create tables in its schema, "
            "or the schema in its search_path does not exist. As the database's owner, run: "
            f"GRANT USAGE, CREATE ON SCHEMA {found.schema} TO {found.role};"
        )


def make_private(tx: Transaction) -> None:
    """Hosts such as Supabase grant each new table to roles that their public API uses.

    Row-level security without a policy shows rows to the owner alone. A table that has it is left
    as it is, so a start takes no lock, and access that an admin gave on purpose stays.
    """
    names = [*whole_schema().tables, "alembic_version", "message_search"]
    if not (tables := tx.scalars(_OPEN_TABLES, {"names": names})):
        return
    for table in tables:
        tx.connection.exec_driver_sql(f"ALTER TABLE {table} ENABLE ROW LEVEL SECURITY")
    for relation, role in tx.all(_GRANTS, {"tables": tables}):
        tx.connection.exec_driver_sql(f"REVOKE ALL ON {relation} FROM {role} CASCADE")
