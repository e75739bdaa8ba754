from functools import partial

from litestar import Router, post
from litestar.params import FromPath

from gateway.api.media_request import MediaRequest
from gateway.api.redaction import as_allowed
from gateway.api.request import ApiRequest
from gateway.api.routes import handlers_in
from gateway.core.accounts.schemas import Account
from gateway.core.sandbox import schemas
from gateway.core.sandbox.simulation import Simulation
from gateway.model.messages import Message

Id = FromPath[str]
_cause = partial(post, status_code=202, access="messages:send")


def _simulation(request: ApiRequest, account_id: str) -> Simulation:
    return Simulation(request.runtime, request.caller, account_id)


@_cause("/messages", request_class=MediaRequest, request_max_body_size=None)
async def simulate_message(
    request: MediaRequest, account_id: Id, data: schemas.IncomingMessage
) -> Message:
    """Someone writes to the sandbox account. A repeated `wa_message_id` has no effect."""
    with request.spooled() as spool:
        message = await _simulation(request, account_id).receive(data, spool)
        return as_allowed(request.caller, message, data)


@_cause("/edits")
async def simulate_edit(
    request: ApiRequest, account_id: Id, data: schemas.SimulatedEdit
) -> Message:
    """A message's author edits it."""
    message = await _simulation(request, account_id).edit(data)
    return as_allowed(request.caller, message, data)


@_cause("/deletions")
async def simulate_deletion(
    request: ApiRequest, account_id: Id, data: schemas.SimulatedDeletion
) -> Message:
    """A message's author deletes it for everyone."""
    message = await _simulation(request, account_id).delete(data)
    return as_allowed(request.caller, message, data)


@_cause("/memberships", status_code=204)
async def simulate_membership(
    request: ApiRequest, account_id: Id, data: schemas.SimulatedMembership
) -> None:
    """People join or leave a group."""
    await _simulation(request, account_id).change_members(data)


@_cause("/calls", status_code=204)
async def simulate_call(request: ApiRequest, account_id: Id, data: schemas.SimulatedCall) -> None:
    await _simulation(request, account_id).call(data)


@_cause("/failures", status_code=204)
async def simulate_failure(
    request: ApiRequest, account_id: Id, data: schemas.SimulatedFailure
) -> None:
    """The next send to this chat fails."""
    await _simulation(request, account_id).fail_next_send(data)


@_cause("/connection", status_code=200)
async def simulate_connection(
    request: ApiRequest, account_id: Id, data: schemas.SimulatedConnection
) -> Account:
    """The account goes offline, shows a QR code, or comes back."""
    account = await _simulation(request, account_id).change_connection(data)
    return as_allowed(request.caller, account, data)


@_cause("/template-statuses", status_code=204)
async def simulate_template_status(
    request: ApiRequest, account_id: Id, data: schemas.SimulatedTemplateStatus
) -> None:
    """Simulates Meta's review of a template."""
    await _simulation(request, account_id).change_template(data)


router = Router(
    "/accounts/{account_id:str}/sandbox", tags=["Sandbox"], route_handlers=handlers_in(globals())
)
