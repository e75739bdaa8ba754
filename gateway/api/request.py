"""The request object of every route."""

from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, Concatenate, ParamSpec, TypeVar

from litestar import Request
from litestar.datastructures import State
from litestar.di import NamedDependency
from litestar.params import QueryParameter

from gateway.base.coercion import coerce
from gateway.base.errors import Invalid
from gateway.base.inputs import convert
from gateway.base.json_bodies import parse_body
from gateway.core.runtime import Runtime
from gateway.db.pages import DEFAULT_LIMIT, MAX_LIMIT, PageRequest
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller

P = ParamSpec("P")
T = TypeVar("T")
Service = Callable[Concatenate[Transaction, Caller, P], T]

MAX_BODY_BYTES = 1 << 20


class ApiRequest(Request[Caller, None, State]):
    # The body's JSON, where `json` had to change it.
    _before_coercion: Any = None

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
        """The handler's `data`. Litestar would name only one fault."""
        charset = self.content_type[1].get("charset")
        written, spellings = parse_body(await self.body(), charset)
        if not (data := self.route_handler.parsed_data_field):
            return written
        value = coerce(written, data.annotation, spellings)
        if value != written:
            self._before_coercion = written
        return convert(value, data.annotation)

    def as_written(self, kind: type[T]) -> T | None:
        """The `data` with its blank fields still in it, if it differs and is valid that way."""
        if self._before_coercion is not None:
            with suppress(Invalid):
                return convert(self._before_coercion, kind)
        return None


def page_request(
    limit: Annotated[int, QueryParameter(ge=1, le=MAX_LIMIT)] = DEFAULT_LIMIT,
    cursor: Annotated[str | None, QueryParameter(description="A page's next_cursor.")] = None,
) -> PageRequest:
    return PageRequest(limit, cursor)


# The type of a list handler's `page` parameter.
Paging = NamedDependency[PageRequest]
