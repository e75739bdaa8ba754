from litestar import Router, post

from gateway.api.request import ApiRequest
from gateway.ops.erasure import contacts
from gateway.ops.erasure.contacts import Erased, Erasure


@post("/contacts/erase", status_code=200, access="accounts:manage")
async def erase_contact(request: ApiRequest, data: Erasure) -> Erased:
    """Erases a person's chat, group messages, files and events permanently. Safe to repeat.

    Queued messages to them, and pending deliveries about them, are dropped.
    """
    return await contacts.erase_contact(request.runtime.db, request.caller, data)


router = Router("/", route_handlers=[erase_contact], tags=["Directory"])
