from litestar import get

from dashboard.request import Html, RequestContext
from gateway.core.access.audit import AuditFilter, list_audit_entries


@get("/audit-log")
async def list_audit_log(request: RequestContext) -> Html:
    where = AuditFilter(**{name: request.query(name) for name in AuditFilter.__struct_fields__})
    entries = await request.read(list_audit_entries, where, request.paging())
    return request.render("audit.html", entries=entries)


HANDLERS = (list_audit_log,)
