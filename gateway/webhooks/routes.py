"""Each webhook route answers under an account's path and under the workspace's."""

from litestar import Router, delete, get, patch, post
from litestar.params import FromPath, FromQuery

from gateway.api.request import ApiRequest, Paging
from gateway.db.pages import Page
from gateway.webhooks import delivery_log, finders, service
from gateway.webhooks.delivery_log import Delivery, DeliveryDetail, DeliveryFilter
from gateway.webhooks.model import NewWebhook, Webhook, WebhookChanges
from gateway.webhooks.retries import DeliveryStatus

_ALL = ["/webhooks", "/accounts/{account_id:str}/webhooks"]


def _one(action: str = "") -> list[str]:
    return [path + "/{webhook_id:str}" + action for path in _ALL]


def _account(request: ApiRequest) -> str | None:
    return request.path_params.get("account_id")


@post(_ALL, access="webhooks:manage")
async def create_webhook(request: ApiRequest, data: NewWebhook) -> Webhook:
    """The answer holds the `secret`, this once. A workspace webhook gets every account's events."""
    return await service.create_webhook(request.runtime, request.caller, _account(request), data)


@get(_ALL, access="webhooks:read")
async def list_webhooks(request: ApiRequest, page: Paging) -> Page[Webhook]:
    return await request.read(finders.list_webhooks, _account(request), page)


@get(_one(), access="webhooks:read")
async def get_webhook(request: ApiRequest, webhook_id: FromPath[str]) -> Webhook:
    return await request.read(finders.get_webhook, _account(request), webhook_id)


@patch(_one(), access="webhooks:manage")
async def update_webhook(
    request: ApiRequest, webhook_id: FromPath[str], data: WebhookChanges
) -> Webhook:
    return await service.update_webhook(
        request.runtime, request.caller, _account(request), webhook_id, data
    )


@delete(_one(), access="webhooks:manage")
async def delete_webhook(request: ApiRequest, webhook_id: FromPath[str]) -> None:
    await request.write(service.delete_webhook, _account(request), webhook_id)


@get(_one("/deliveries"), access="webhooks:read")
async def list_webhook_deliveries(
    request: ApiRequest,
    webhook_id: FromPath[str],
    page: Paging,
    event_type: FromQuery[str | None] = None,
    status: FromQuery[DeliveryStatus | None] = None,
) -> Page[Delivery]:
    await request.read(finders.find_webhook, _account(request), webhook_id)
    where = DeliveryFilter(webhook_id=webhook_id, event_type=event_type, status=status)
    return await request.read(delivery_log.list_deliveries, where, page)


@get("/webhook-deliveries", access="webhooks:read")
async def list_deliveries(
    request: ApiRequest,
    page: Paging,
    account_id: FromQuery[str | None] = None,
    webhook_id: FromQuery[str | None] = None,
    event_type: FromQuery[str | None] = None,
    status: FromQuery[DeliveryStatus | None] = None,
) -> Page[Delivery]:
    where = DeliveryFilter(
        account_id=account_id, webhook_id=webhook_id, event_type=event_type, status=status
    )
    return await request.read(delivery_log.list_deliveries, where, page)


@get("/webhook-deliveries/{delivery_id:str}", access="webhooks:read")
async def get_delivery(request: ApiRequest, delivery_id: FromPath[str]) -> DeliveryDetail:
    """With the payload and every attempt. An `X-Webhook-Delivery-Id` works as the id too."""
    return await request.read(delivery_log.get_delivery, delivery_id)


router = Router(
    "/",
    tags=["Webhooks"],
    route_handlers=[
        create_webhook,
        list_webhooks,
        get_webhook,
        update_webhook,
        delete_webhook,
        list_webhook_deliveries,
        list_deliveries,
        get_delivery,
    ],
)
