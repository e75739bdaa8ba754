from litestar import Router, get

from gateway.db.pages import Page
from gateway.events.catalogue import CATALOGUE, EventType


@get("/event-types", access="any")
async def list_event_types() -> Page[EventType]:
    """Every event, with an example of its `data`."""
    return Page(list(CATALOGUE.values()), None)


router = Router("/", route_handlers=[list_event_types], tags=["Events"])
