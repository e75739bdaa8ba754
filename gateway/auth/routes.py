from typing import Annotated

from litestar import Router, post
from msgspec import Meta

from gateway.api.request import ApiRequest
from gateway.auth.login import Session, log_in
from gateway.auth.passwords import LONGEST
from gateway.inputs import Input


class Credentials(Input):
    email: Annotated[str, Meta(max_length=320)]
    password: Annotated[str, Meta(max_length=LONGEST)]


@post("/auth/login", status_code=200, access="public")
async def login(request: ApiRequest, data: Credentials) -> Session:
    """Gives an admin's JWT, valid for a day."""
    return await log_in(request.runtime.db, data.email, data.password, request.address)


router = Router("/", route_handlers=[login], tags=["Access"])
