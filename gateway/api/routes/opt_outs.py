from litestar import Router, delete, get, put
from litestar.params import FromPath

from gateway.api.request import ApiRequest, Paging
from gateway.api.routes import handlers_in
from gateway.core.directory import opt_outs
from gateway.core.directory.opt_outs import OptOut
from gateway.db.pages import Page


@get("/", access="messages:read", agents=True)
async def list_opt_outs(
    request: ApiRequest, account_id: FromPath[str], page: Paging
) -> Page[OptOut]:
    """The people who get no broadcasts, marketing templates or promotional sends."""
    return await request.read(opt_outs.list_opt_outs, account_id, page)


@put("/{contact:str}", access="messages:send", agents=True)
async def set_opt_out(
    request: ApiRequest, account_id: FromPath[str], contact: FromPath[str]
) -> OptOut:
    """Also needs `messages:read`. Safe to repeat."""
    return await request.write(opt_outs.set_opt_out, account_id, contact)


@delete("/{contact:str}", access="messages:send", agents=True)
async def lift_opt_out(
    request: ApiRequest, account_id: FromPath[str], contact: FromPath[str]
) -> None:
    """Also needs `messages:read`. Safe to repeat."""
    await request.write(opt_outs.lift_opt_out, account_id, contact)


router = Router(
    "/accounts/{account_id:str}/opt-outs", tags=["Opt-outs"], route_handlers=handlers_in(globals())
)
