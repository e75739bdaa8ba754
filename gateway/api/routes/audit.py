from typing import Annotated

from litestar import Router, get
from litestar.params import FromQuery, QueryParameter

from gateway.api.request import ApiRequest, Paging
from gateway.core.access.audit import AuditEntry, AuditFilter, list_audit_entries
from gateway.db.pages import Page

Action = Annotated[str | None, QueryParameter(description="Such as webhook.updated or webhook.*")]


@get("/audit-log", access="admin")
async def list_audit_log(
    request: ApiRequest,
    page: Paging,
    actor_id: FromQuery[str | None] = None,
    target_id: FromQuery[str | None] = None,
    action: Action = None,
) -> Page[AuditEntry]:
    """Who changed accounts, webhooks, tokens and admins. It holds no values, only field names."""
    where = AuditFilter(actor_id=actor_id, target_id=target_id, action=action)
    return await request.read(list_audit_entries, where, page)


router = Router("/", route_handlers=[list_audit_log], tags=["Access"])
