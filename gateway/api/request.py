"""The request object of every route."""

from collections.abc import Callable
from typing import Annotated, Any, Concatenate, ParamSpec, TypeVar

from litestar import Request
from litestar.datastructures import State
from litestar.di import NamedDependency
from litestar.params import QueryParameter

from gateway.base.inputs import convert, parse_json
from gateway.core.runtime import Runtime
from gateway.db.pages import DEFAULT_LIMIT, MAX_LIMIT, PageRequest
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller

P = ParamSpec("P")
T = TypeVar("T")
Service = Callable[Concatenate[Transaction, Caller, P], T]

MAX_BODY_BYTES = 1 << 20


class ApiRequest(Request[Caller, None, State]):
    @property
    def runtime(self) -> Runtime:
        runtime: Runtime = self.app.state.runtime
        return runtime

    @property
    def caller(self) -> Caller:
        return self.user

    @property
    def address(self) -> str:
        """The client's, as told by a trusted proxy if there is one."""
        return self.client.host if self.client else "unknown"

    async def read(self, service: Service[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        return await self.runtime.db.read(service, self.caller, *args, **kwargs)

    async def write(self, service: Service[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        return await self.runtime.db.write(service, self.caller, *args, **kwargs)

    async def json(self) -> Any:
        """The handler's `data`, checked strictly. Litestar would coerce, and name one fault."""
        value = parse_json(await self.body())
        data = self.route_handler.parsed_data_field
        return convert(value, data.annotation) if data else value


def page_request(
    limit: Annotated[int, QueryParameter(ge=1, le=MAX_LIMIT)] = DEFAULT_LIMIT,
    cursor: Annotated[str | None, QueryParameter(description="A page's next_cursor.")] = None,
) -> PageRequest:
    return PageRequest(limit, cursor)


# The type of a list handler's `page` parameter.
Paging = NamedDependency[PageRequest]
