import io

from litestar import Response, Router, delete, get, patch, post
from litestar.params import FromPath, FromQuery
from msgspec import Struct

from gateway.api.redaction import as_allowed
from gateway.api.request import ApiRequest, Paging
from gateway.api.routes import handlers_in
from gateway.base.inputs import Input
from gateway.core.accounts import queries
from gateway.core.accounts.schemas import Account, AccountChanges, NewAccount, QrCode
from gateway.core.accounts.unhandled import UnhandledUpdates, list_unhandled
from gateway.core.lifecycle import accounts, pairing
from gateway.db.pages import Page

_ONE = "/{account_id:str}"


class PairCodeRequest(Input):
    phone: str


class PairCode(Struct):
    code: str


@post("/", access="accounts:manage")
async def create_account(request: ApiRequest, data: NewAccount) -> Account:
    """Creates an account. A linked one then waits for `connect`; the others connect at once."""
    return await accounts.create_account(request.runtime, request.caller, data)


@get("/", access="accounts:read", agents=True)
async def list_accounts(request: ApiRequest, page: Paging) -> Page[Account]:
    return await request.read(queries.list_accounts, page)


@get(_ONE, access="accounts:read", agents=True)
async def get_account(request: ApiRequest, account_id: FromPath[str]) -> Account:
    return await request.read(queries.get_account, account_id)


@patch(_ONE, access="accounts:manage")
async def update_account(
    request: ApiRequest, account_id: FromPath[str], data: AccountChanges
) -> Account:
    """A changed `config` is merged into the stored one, and the account reconnects."""
    account = await accounts.update_account(request.runtime, request.caller, account_id, data)
    return as_allowed(request.caller, account, data)


@delete(_ONE, access="accounts:manage")
async def delete_account(request: ApiRequest, account_id: FromPath[str]) -> None:
    """Also removes its credentials, messages, media and webhooks."""
    await accounts.delete_account(request.runtime, request.caller, account_id)


@post(_ONE + "/connect", status_code=202, access="accounts:manage")
async def connect(request: ApiRequest, account_id: FromPath[str]) -> Account:
    """Starts pairing, or reconnects. Safe to repeat."""
    account = await request.write(pairing.connect, account_id)
    return as_allowed(request.caller, account)


@post(_ONE + "/disconnect", status_code=200, access="accounts:manage")
async def disconnect(request: ApiRequest, account_id: FromPath[str]) -> Account:
    """Goes offline and keeps the credentials. Queued sends wait."""
    account = await request.write(pairing.disconnect, account_id)
    return as_allowed(request.caller, account)


@post(_ONE + "/logout", status_code=200, access="accounts:manage")
async def log_out(request: ApiRequest, account_id: FromPath[str]) -> Account:
    """Unlinks the device. Messages, webhooks and settings stay."""
    account = await pairing.log_out(request.runtime, request.caller, account_id)
    return as_allowed(request.caller, account)


@get(_ONE + "/qr", access="accounts:manage")
async def get_qr(request: ApiRequest, account_id: FromPath[str]) -> QrCode:
    """The code to scan. Right after `connect`, waits up to 20 s for the first one."""
    return await pairing.current_qr(request.runtime, request.caller, account_id)


@get(_ONE + "/qr.png", media_type="image/png", access="accounts:manage")
async def get_qr_picture(request: ApiRequest, account_id: FromPath[str]) -> Response[bytes]:
    import segno

    code = await pairing.current_qr(request.runtime, request.caller, account_id)
    picture = io.BytesIO()
    segno.make_qr(code.qr, error="L").save(picture, kind="png", scale=6)
    return Response(picture.getvalue(), headers={"Cache-Control": "no-store"})


@post(_ONE + "/pair-code", status_code=200, access="accounts:manage")
async def request_pair_code(
    request: ApiRequest, account_id: FromPath[str], data: PairCodeRequest
) -> PairCode:
    """A code to type on the phone with this number, instead of scanning a QR code."""
    return PairCode(
        await pairing.request_pair_code(request.runtime, request.caller, account_id, data.phone)
    )


@get(_ONE + "/unhandled-updates", access="admin")
async def list_unhandled_updates(
    request: ApiRequest, account_id: FromPath[str], page: Paging, kind: FromQuery[str | None] = None
) -> UnhandledUpdates:
    """The latest 1,000 malformed or unknown updates from the provider, as it sent them."""
    return await request.read(list_unhandled, account_id, page, kind)


router = Router("/accounts", tags=["Accounts"], route_handlers=handlers_in(globals()))
