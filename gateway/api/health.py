"""Whether the process is alive, and whether it can do its job."""

from litestar import Response, Router, get
from msgspec import Struct

from gateway.api.request import ApiRequest
from gateway.bus import REDIS_FAILURES
from gateway.db.nodes import count_living
from gateway.errors import Unavailable


class Health(Struct):
    status: str


class Readiness(Health):
    checks: dict[str, bool]


@get("/healthz", access="public")
async def alive() -> Health:
    """200 for as long as the process answers."""
    return Health("ok")


@get("/readyz", access="public")
async def ready(request: ApiRequest) -> Response[Readiness]:
    """200 when the database, Redis and at least one worker are up; otherwise 503."""
    checks = {"database": True, "redis": True, "workers": False}
    try:
        checks["workers"] = await request.runtime.db.read(count_living, "worker") > 0
    except Unavailable:
        checks["database"] = False
    try:
        await request.runtime.bus.redis.ping()
    except REDIS_FAILURES:
        checks["redis"] = False
    if all(checks.values()):
        return Response(Readiness("ok", checks))
    return Response(Readiness("unavailable", checks), status_code=503)


router = Router("/", route_handlers=[alive, ready], tags=["Health"])
