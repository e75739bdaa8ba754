import asyncio

from litestar import Router, get

from gateway.api.guard import check_access
from gateway.api.request import ApiRequest


@get("/metrics", access="metrics:read", media_type="text/plain; version=0.0.4")
async def get_metrics(request: ApiRequest) -> str:
    """For Prometheus. Any `serve` process answers for the whole installation."""
    from prometheus_client import generate_latest

    from gateway.ops.metrics import Metrics

    return (await asyncio.to_thread(generate_latest, await request.read(Metrics))).decode()


router = Router("/", route_handlers=[get_metrics], guards=[check_access], tags=["Health"])
