"""Whether the process is alive, and whether it can do its job."""

from litestar import Response, Router, get
from msgspec import Struct

from gateway.api.request import ApiRequest
from gateway.api.routes import handlers_in
from gateway.base.errors import Unavailable
from gateway.core.jobs.progress import stalled_jobs
from gateway.db import damage
from gateway.db.nodes import count_living


class Health(Struct):
    status: str


class Readiness(Health, omit_defaults=True):
    checks: dict[str, bool]
    # The kinds of job that have work and make no progress.
    stalled: list[str]
    # What is wrong with the database, and the fix.
    message: str | None = None


@get("/healthz", access="public")
async def alive() -> Health:
    """Liveness health check: 200 while the process responds."""
    return Health("ok")


@get("/readyz", access="public")
async def ready(request: ApiRequest) -> Response[Readiness]:
    """Readiness health check.

    200 when the database, Redis and a worker are up and no job is stalled; otherwise 503.
    """
    checks = {"database": True, "redis": True, "workers": False}
    stalled = request.runtime.progress.stalled()
    fault: Unavailable | None = damage.known(request.runtime.settings.sqlite_path)
    try:
        checks["workers"] = await request.runtime.db.read(count_living, "worker") > 0
        stalled.update(await request.runtime.db.read(stalled_jobs))
    except Unavailable as error:
        fault = error
    checks["database"] = fault is None
    checks["redis"] = await request.runtime.bus.is_usable()
    if all(checks.values()) and not stalled:
        return Response(Readiness("ok", checks, []))
    message = fault.message if fault else None
    return Response(Readiness("unavailable", checks, sorted(stalled), message), status_code=503)


router = Router("/", route_handlers=handlers_in(globals()), tags=["Health"])
