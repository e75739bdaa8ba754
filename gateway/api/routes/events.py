import asyncio
from typing import Annotated, Any

from litestar import Router, get
from litestar.params import FromQuery, HeaderParameter, QueryParameter
from litestar.response import Stream
from msgspec import Raw, Struct

from gateway.api import event_stream
from gateway.api.request import ApiRequest
from gateway.api.routes import handlers_in
from gateway.core.feed.reader import Feed
from gateway.core.feed.reads import NOW
from gateway.db.pages import DEFAULT_LIMIT, MAX_LIMIT, Page
from gateway.model.events import EventType
from gateway.webhooks.formats import FORMATS
from gateway.webhooks.formats.base import FormatName

_USUAL_WAIT, _LONGEST_WAIT = 25, 60

After = Annotated[
    str | None,
    QueryParameter(description="An event's id, a next_cursor, or `now`. Default: the oldest kept."),
]
Events = Annotated[
    list[str] | None,
    QueryParameter(description="Comma-separated event names, or patterns such as `message.*`."),
]
Wait = Annotated[
    float | None,
    QueryParameter(
        ge=0,
        le=_LONGEST_WAIT,
        description=f"Seconds to wait for an event. Default: {_USUAL_WAIT} with a cursor, else 0.",
    ),
]


class EventPage(Struct, omit_defaults=True):
    data: list[Any]
    next_cursor: str
    has_more: bool = False


@get("/events", access="events:read")
async def list_events(
    request: ApiRequest,
    after: After = None,
    account_id: FromQuery[str | None] = None,
    events: Events = None,
    limit: Annotated[int, QueryParameter(ge=1, le=MAX_LIMIT)] = DEFAULT_LIMIT,
    wait: Wait = None,
) -> EventPage:
    """The bodies that webhooks get, oldest first. `next_cursor` is the next `after`."""
    feed = await Feed.open(
        request.runtime, request.caller, after=after, account_id=account_id, patterns=_split(events)
    )
    if wait is None:
        wait = _USUAL_WAIT if after and after != NOW else 0
    reading = asyncio.create_task(feed.next(limit, wait))
    hung_up = asyncio.create_task(_until_hung_up(request))
    try:
        done, _ = await asyncio.wait((reading, hung_up), return_when=asyncio.FIRST_COMPLETED)
    finally:
        reading.cancel()
        hung_up.cancel()
    if reading not in done:
        return EventPage([], feed.cursor)
    batch = reading.result()
    return EventPage([Raw(event.body) for event in batch.events], batch.cursor, batch.has_more)


@get("/events/stream", media_type="text/event-stream", access="events:read")
async def stream_events(
    request: ApiRequest,
    after: After = None,
    account_id: FromQuery[str | None] = None,
    events: Events = None,
    last_event_id: Annotated[str | None, HeaderParameter(name="Last-Event-ID")] = None,
) -> Stream:
    """The feed as server-sent events. `Last-Event-ID` overrides `after`."""
    start = last_event_id or after
    feed = await Feed.open(
        request.runtime,
        request.caller,
        after=start,
        account_id=account_id,
        patterns=_split(events),
        cursor_field="Last-Event-ID" if last_event_id else "after",
    )
    content = event_stream.server_sent(request.runtime, feed, from_now=start == NOW)
    return Stream(content, headers=event_stream.HEADERS)


@get("/event-types", access="any")
async def list_event_types(format: FromQuery[FormatName] = "gateway") -> Page[EventType]:
    """Every event of a webhook format, with an example of its `data`."""
    return Page(list(FORMATS[format].catalogue.values()), None)


def _split(given: list[str] | None) -> list[str]:
    return ",".join(given or ()).replace(",", " ").split()


async def _until_hung_up(request: ApiRequest) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass


router = Router("/", route_handlers=handlers_in(globals()), tags=["Events"])
