"""The steps that set a Cloud API number up. Each does harm when it is repeated carelessly."""

from contextlib import suppress

from gateway.base import clock
from gateway.connectors.base import Memory
from gateway.connectors.meta.config import CloudConfig
from gateway.connectors.meta.connector import GiveUp
from gateway.connectors.meta.graph import Graph
from gateway.connectors.meta.graph_errors import TokenRejected, unless_refused
from gateway.connectors.meta.json_fields import fields, identifier, items
from gateway.connectors.meta.tokens import Token
from gateway.model.content import Failure
from gateway.model.failures import ConnectorError

# Ten calls in 72 hours lock the number. The last tries are left for an admin to ask for.
_REGISTER_WINDOW, _REGISTER_TRIES, _UNATTENDED_TRIES = 72 * clock.HOUR, 5, 3
_SYNC_TYPES = ("smb_app_state_sync", "history")
_SYNCED_ALREADY = 2593107


async def subscribe(graph: Graph, business_id: str, token: Token) -> str | None:
    """Reads first, since subscribing again removes a webhook override. May give a warning."""
    answer = await unless_refused(graph.get(business_id, "subscribed_apps")) or {}
    apps = [fields(app) for app in items(answer.get("data"))]
    if apps and not token.app_id:
        with suppress(ConnectorError):
            token.app_id = identifier((await graph.get("app")).get("id"))
    ids = {identifier(fields(app.get("whatsapp_business_api_data")).get("id")) for app in apps}
    if token.app_id and token.app_id in ids:
        return None
    if not token.app_id and any(app.get("override_callback_uri") for app in apps):
        return (
            "An app has a webhook override on its business account. It may be this app, so the "
            "gateway did not subscribe. Save the app's id as config.app_id."
        )
    await graph.post(business_id, "subscribed_apps", body={})
    return None


async def register(graph: Graph, config: CloudConfig, memory: Memory) -> None:
    """Raises GiveUp, or an error after which it may be tried again."""
    number_id = config.phone_number_id
    count = await memory.count_call(f"register {number_id}", _REGISTER_TRIES, _REGISTER_WINDOW)
    if count is None:
        failure = Failure(
            code="too_many_tries",
            title=f"Registering the number was tried {_REGISTER_TRIES} times in 72 hours.",
            details="The gateway waits, since ten tries lock the number. Check config.pin, and "
            "connect the account when the first try is 72 hours old.",
        )
        raise GiveUp("refused", failure)
    body = {"messaging_product": "whatsapp", "pin": config.pin}
    try:
        await graph.post(number_id, "register", body=body)
    except ConnectorError as error:
        may_pass = error.outcome != "refused" and not isinstance(error, TokenRejected)
        if may_pass and count < _UNATTENDED_TRIES:
            raise
        advice = f"Registration attempts left: {_REGISTER_TRIES - count}. Connect it to try again."
        failure = Failure(code=error.failure.code, title=str(error), details=advice)
        raise GiveUp("refused", failure) from None


async def sync_phone_app(graph: Graph, number_id: str, token: Token) -> str | None:
    """Meta demands both syncs within a day of the signup. Gives a warning if it refuses one."""
    refusal = None
    for sync_type in [each for each in _SYNC_TYPES if each not in token.synced]:
        body = {"messaging_product": "whatsapp", "sync_type": sync_type}
        try:
            await graph.post(number_id, "smb_app_data", body=body)
        except ConnectorError as error:
            if error.outcome != "refused":
                raise
            if error.failure.code != _SYNCED_ALREADY:
                refusal = refusal or error
                continue
        token.synced.append(sync_type)
    if refusal is None:
        return None
    return (
        f"Meta refused to sync the phone app (code {refusal.failure.code}): {refusal} "
        "The sync must be made within 24 hours of the signup; after that, sign the number up "
        "again. If it was made earlier, set config.coexistence to false."
    )
