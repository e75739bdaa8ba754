import asyncio

from litestar import Router, get

from gateway.api.guard import check_access
from gateway.api.request import ApiRequest
from gateway.ops.metrics.readings import take_readings


@get("/metrics", access="metrics:read", media_type="text/plain; version=0.0.4")
async def get_metrics(request: ApiRequest) -> str:
    """For Prometheus. Any `serve` process answers for the whole installation."""
    from gateway.ops.metrics.exposition import render

    return (await asyncio.to_thread(render, await request.read(take_readings))).decode()


router = Router("/", route_handlers=[get_metrics], guards=[check_access], tags=["Health"])
