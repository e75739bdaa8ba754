"""Each webhook route answers under an account's path and under the workspace's."""

from typing import Annotated

from litestar import Router, delete, get, patch, post
from litestar.params import FromPath, FromQuery, QueryParameter

from gateway.api.redaction import as_allowed
from gateway.api.request import ApiRequest, Paging
from gateway.api.routes import handlers_in
from gateway.db.pages import Page
from gateway.webhooks import delivery_log, queries, recovery, removal, replay, service
from gateway.webhooks.delivery_log import Delivery, DeliveryDetail, DeliveryFilter
from gateway.webhooks.recovery import Recovery, Span
from gateway.webhooks.replay import TestEvent
from gateway.webhooks.retries import DeliveryStatus
from gateway.webhooks.schemas import NewWebhook, Rotation, TestRequest, Webhook, WebhookChanges

_NEEDS = "Also needs `events:read` or `messages:read`."
ChatFilter = Annotated[
    str | None, QueryParameter(max_length=200, description=f"Or a phone number. {_NEEDS}")
]
MessageFilter = Annotated[
    str | None, QueryParameter(max_length=500, description=f"Or a `wa_message_id`. {_NEEDS}")
]
Since = Annotated[
    str | None, QueryParameter(description="A date or time, in UTC unless it has an offset.")
]
Until = Annotated[str | None, QueryParameter(description="A date includes that whole day.")]

_ALL = ["/webhooks", "/accounts/{account_id:str}/webhooks"]


# These two routes work without a body.
_AT_ONCE, _ANY_EVENT = Rotation(), TestRequest()


def _one(action: str = "") -> list[str]:
    return [path + "/{webhook_id:str}" + action for path in _ALL]


def _account(request: ApiRequest) -> str | None:
    return request.path_params.get("account_id")


@post(_ALL, access="webhooks:manage")
async def create_webhook(request: ApiRequest, data: NewWebhook) -> Webhook:
    """The `secret` is shown only once. A workspace webhook gets every account's events."""
    return await service.create_webhook(request.runtime, request.caller, _account(request), data)


@get(_ALL, access="webhooks:read")
async def list_webhooks(request: ApiRequest, page: Paging) -> Page[Webhook]:
    return await request.read(queries.list_webhooks, _account(request), page)


@get(_one(), access="webhooks:read")
async def get_webhook(request: ApiRequest, webhook_id: FromPath[str]) -> Webhook:
    return await request.read(queries.get_webhook, _account(request), webhook_id)


@patch(_one(), access="webhooks:manage")
async def update_webhook(
    request: ApiRequest, webhook_id: FromPath[str], data: WebhookChanges
) -> Webhook:
    webhook = await service.update_webhook(
        request.runtime, request.caller, _account(request), webhook_id, data
    )
    return as_allowed(request.caller, webhook, data)


@delete(_one(), access="webhooks:manage")
async def delete_webhook(request: ApiRequest, webhook_id: FromPath[str]) -> None:
    """Also deletes its pending deliveries and its log."""
    await request.write(removal.delete_webhook, _account(request), webhook_id)


@post(_one("/rotate-secret"), status_code=200, access="webhooks:manage")
async def rotate_secret(
    request: ApiRequest, webhook_id: FromPath[str], data: Rotation = _AT_ONCE
) -> Webhook:
    """The new `secret` is shown only in this response. During the overlap, both secrets sign."""
    webhook = await request.write(service.rotate_secret, _account(request), webhook_id, data)
    return as_allowed(request.caller, webhook)


@post(_one("/test"), status_code=202, access="webhooks:manage")
async def send_test_event(
    request: ApiRequest, webhook_id: FromPath[str], data: TestRequest = _ANY_EVENT
) -> TestEvent:
    """An example event with `data._test: true`, to this webhook only."""
    return await request.write(replay.send_test, _account(request), webhook_id, data.event_type)


@post(_one("/recover"), status_code=202, access="webhooks:manage")
async def recover(request: ApiRequest, webhook_id: FromPath[str], data: Span) -> Recovery:
    """Resends missed events: replays the undelivered ones in a time range. Needs `events:read`."""
    return await request.write(recovery.start_recovery, _account(request), webhook_id, data)


@post(_one("/dismiss-undelivered"), status_code=200, access="webhooks:manage")
async def dismiss_undelivered(request: ApiRequest, webhook_id: FromPath[str]) -> Webhook:
    """Sets `undelivered_count` to 0. `catch_up` then skips those deliveries."""
    webhook = await request.write(service.dismiss_undelivered, _account(request), webhook_id)
    return as_allowed(request.caller, webhook)


@get(_one("/recoveries"), access="webhooks:read")
async def list_recoveries(
    request: ApiRequest, webhook_id: FromPath[str], page: Paging
) -> Page[Recovery]:
    return await request.read(recovery.list_recoveries, _account(request), webhook_id, page)


@get(_one("/recoveries/{recovery_id:str}"), access="webhooks:read")
async def get_recovery(
    request: ApiRequest, webhook_id: FromPath[str], recovery_id: FromPath[str]
) -> Recovery:
    return await request.read(recovery.get_recovery, _account(request), webhook_id, recovery_id)


@get(_one("/deliveries"), access="webhooks:read")
async def list_webhook_deliveries(
    request: ApiRequest,
    webhook_id: FromPath[str],
    page: Paging,
    event_type: FromQuery[str | None] = None,
    status: FromQuery[DeliveryStatus | None] = None,
    event_id: FromQuery[str | None] = None,
    chat_id: ChatFilter = None,
    message_id: MessageFilter = None,
    since: Since = None,
    until: Until = None,
) -> Page[Delivery]:
    await request.read(queries.find_webhook, _account(request), webhook_id)
    where = DeliveryFilter(
        webhook_id=webhook_id,
        event_type=event_type,
        status=status,
        event_id=event_id,
        chat_id=chat_id,
        message_id=message_id,
        since=since,
        until=until,
    )
    return await request.read(delivery_log.list_deliveries, where, page)


@get("/webhook-deliveries", access="webhooks:read")
async def list_deliveries(
    request: ApiRequest,
    page: Paging,
    account_id: FromQuery[str | None] = None,
    webhook_id: FromQuery[str | None] = None,
    event_type: FromQuery[str | None] = None,
    status: FromQuery[DeliveryStatus | None] = None,
    event_id: FromQuery[str | None] = None,
    chat_id: ChatFilter = None,
    message_id: MessageFilter = None,
    since: Since = None,
    until: Until = None,
) -> Page[Delivery]:
    where = DeliveryFilter(
        account_id=account_id,
        webhook_id=webhook_id,
        event_type=event_type,
        status=status,
        event_id=event_id,
        chat_id=chat_id,
        message_id=message_id,
        since=since,
        until=until,
    )
    return await request.read(delivery_log.list_deliveries, where, page)


@get("/webhook-deliveries/{delivery_id:str}", access="webhooks:read")
async def get_delivery(request: ApiRequest, delivery_id: FromPath[str]) -> DeliveryDetail:
    """With the payload and every attempt. An `X-Webhook-Delivery-Id` works as the id too."""
    return await request.read(delivery_log.get_delivery, delivery_id)


@post("/webhook-deliveries/{delivery_id:str}/retry", status_code=202, access="webhooks:manage")
async def retry_delivery(request: ApiRequest, delivery_id: FromPath[str]) -> Delivery:
    """Retries the delivery now, whatever its status."""
    delivery = await request.write(replay.retry_delivery, delivery_id)
    return as_allowed(request.caller, delivery)


router = Router("/", tags=["Webhooks"], route_handlers=handlers_in(globals()))
