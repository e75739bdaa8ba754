from litestar import Router, post

from gateway.api.request import ApiRequest
from gateway.ops.erasure import contacts
from gateway.ops.erasure.contacts import Erased, Erasure


@post("/contacts/erase", status_code=200, access="accounts:manage")
async def erase_contact(request: ApiRequest, data: Erasure) -> Erased:
    """Erases a person's chat, group messages, files and events, for good. Safe to repeat.

    Sends to them that are queued, and deliveries about them that wait, are dropped.
    """
    return await contacts.erase_contact(request.runtime.db, request.caller, data)


router = Router("/", route_handlers=[erase_contact], tags=["Directory"])
