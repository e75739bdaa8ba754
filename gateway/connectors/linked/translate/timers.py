"""Reads a chat's disappearing timer from whatever tells of it."""

from typing import Any

from gateway.base import clock
from gateway.connectors.linked.translate.context import Timer, ids_of
from gateway.connectors.linked.translate.protobufs import Payload, context_of
from gateway.model.updates import Party


def timer_in_message(payload: Payload, chat: Party, at: int) -> list[Timer]:
    """A message that says nothing of a timer leaves it alone: old apps and bots send those."""
    part, now = payload.part, at // clock.SECOND
    if payload.kind == "protocolMessage":
        if part.type not in (part.EPHEMERAL_SETTING, part.EPHEMERAL_SYNC_RESPONSE):
            return []
        seconds, set_at = part.ephemeralExpiration, part.ephemeralSettingTimestamp
    else:
        info = context_of(payload)
        seconds, set_at = info.expiration, info.ephemeralSettingTimestamp
        if not (seconds or set_at):
            return []
    return [Timer(ids_of(chat), seconds, now, _not_after(set_at, now))]


def timer_in_history(conversation: Any, chat: Party, at: int, now: int) -> list[Timer]:
    """It held at `at`, the time of the chat's latest message."""
    if not conversation.HasField("ephemeralExpiration"):
        return []
    set_at = _not_after(conversation.ephemeralSettingTimestamp, now // clock.SECOND)
    told_at = max(set_at, min(at, now) // clock.SECOND)
    return [Timer(ids_of(chat), conversation.ephemeralExpiration, told_at, set_at)]


def timer_of_group(chat_id: str, setting: Any, at: int) -> Timer:
    seconds = setting.DisappearingTimer if setting.IsEphemeral else 0
    return Timer([chat_id], seconds, at // clock.SECOND)


def _not_after(set_at: int, now: int) -> int:
    """A time in the future would outrank every later setting."""
    return min(max(set_at, 0), now)
