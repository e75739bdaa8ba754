from http import HTTPStatus
from typing import Annotated

from litestar import Response, Router, get, post
from litestar.params import FromPath, QueryParameter
from litestar.response import Stream

from gateway.api.broadcast_request import MAX_LIST_BYTES, BroadcastRequest
from gateway.api.request import ApiRequest, Paging
from gateway.api.routes import handlers_in
from gateway.api.routes.messages import IdempotencyKey
from gateway.broadcasts import queries, states
from gateway.broadcasts.accepting import accept_broadcast
from gateway.broadcasts.report import report
from gateway.broadcasts.schemas import Broadcast, NewBroadcast
from gateway.db.pages import Page

_ONE = "/{broadcast_id:str}"


@post(
    "/",
    status_code=202,
    access="messages:send",
    request_class=BroadcastRequest,
    request_max_body_size=MAX_LIST_BYTES,
)
async def create_broadcast(
    request: BroadcastRequest,
    account_id: FromPath[str],
    data: NewBroadcast,
    key: IdempotencyKey = None,
) -> Response[Broadcast]:
    """Sends one message to each person on a list. Also needs `messages:read`.

    A dry run answers 200 with the same fields and a `preview`, and stores nothing.
    """
    made = await accept_broadcast(request.runtime, request.caller, account_id, data, key)
    return Response(made, status_code=HTTPStatus.OK if data.dry_run else HTTPStatus.ACCEPTED)


@get("/", access="messages:read")
async def list_broadcasts(
    request: ApiRequest, account_id: FromPath[str], page: Paging
) -> Page[Broadcast]:
    """Without their skipped rows."""
    return await request.read(queries.list_broadcasts, account_id, page)


@get(_ONE, access="messages:read")
async def get_broadcast(
    request: ApiRequest,
    account_id: FromPath[str],
    broadcast_id: FromPath[str],
    skipped: Annotated[bool, QueryParameter(description="False leaves out those rows.")] = True,
) -> Broadcast:
    found = await request.read(queries.get_broadcast, account_id, broadcast_id)
    return await queries.with_skipped(request.runtime.db, found) if skipped else found


@get(_ONE + "/report.csv", access="messages:read", media_type="text/csv")
async def get_broadcast_report(
    request: ApiRequest, account_id: FromPath[str], broadcast_id: FromPath[str]
) -> Stream:
    """One line for each row of the list, with its status and any reason."""
    return await report_response(request, account_id, broadcast_id)


@post(_ONE + "/cancel", status_code=200, access="messages:send")
async def cancel_broadcast(
    request: ApiRequest, account_id: FromPath[str], broadcast_id: FromPath[str]
) -> Broadcast:
    """Nothing more leaves, apart from what is under way. Also needs `messages:read`."""
    return await request.write(states.cancel, account_id, broadcast_id)


@post(_ONE + "/resume", status_code=200, access="messages:send")
async def resume_broadcast(
    request: ApiRequest, account_id: FromPath[str], broadcast_id: FromPath[str]
) -> Broadcast:
    """Goes on with one that has stopped. Also needs `messages:read`."""
    return await request.write(states.resume, account_id, broadcast_id)


async def report_response(request: ApiRequest, account_id: str, broadcast_id: str) -> Stream:
    row = await request.read(queries.find_broadcast, account_id, broadcast_id)
    headers = {
        "Content-Disposition": f'attachment; filename="{row.id}.csv"',
        "Cache-Control": "no-store",
    }
    return Stream(report(request.runtime.db, row), media_type="text/csv", headers=headers)


router = Router(
    "/accounts/{account_id:str}/broadcasts",
    tags=["Broadcasts"],
    route_handlers=handlers_in(globals()),
)
