from typing import Any

from litestar import Router, get, patch, post, put
from litestar.params import FromPath, FromQuery

from gateway.ai import pauses, review
from gateway.ai.options import AiSettings, Minutes, NewAiSettings
from gateway.ai.pauses import Escalation
from gateway.ai.replies import Status
from gateway.ai.review import Reply
from gateway.ai.settings import AI_SETTINGS
from gateway.ai.transcription.config import NewTranscriptionSettings, TranscriptionSettings
from gateway.ai.transcription.settings import TRANSCRIPTION_SETTINGS
from gateway.ai.trial import Trial, TrialResult, try_prompt
from gateway.api.redaction import as_allowed
from gateway.api.request import ApiRequest, Paging
from gateway.api.routes import handlers_in
from gateway.base.inputs import Input
from gateway.db.pages import Page
from gateway.model.messages import Chat

_AI = "/accounts/{account_id:str}/ai"
_TRANSCRIPTION = "/accounts/{account_id:str}/transcription"
_REPLY = _AI + "/replies/{reply_id:str}"
_CHAT = "/accounts/{account_id:str}/chats/{chat_id:str}/ai"


class DraftText(Input):
    text: str


class Approval(Input):
    text: str | None = None


class PauseRequest(Input):
    minutes: Minutes | None = None


@get(_AI, access="admin")
async def get_ai_settings(request: ApiRequest, account_id: FromPath[str]) -> AiSettings:
    return await request.read(AI_SETTINGS.get, account_id)


@put(_AI, access="admin")
async def save_ai_settings(
    request: ApiRequest, account_id: FromPath[str], data: NewAiSettings
) -> AiSettings:
    """A field left out gets its default. A stored key stays, unless the endpoint's host changes."""
    return await AI_SETTINGS.save(request.runtime, request.caller, account_id, data)


@patch(_AI, access="admin")
async def change_ai_settings(
    request: ApiRequest, account_id: FromPath[str], data: dict[str, Any]
) -> AiSettings:
    """Takes any of PUT's fields, and leaves the others as they are."""
    return await AI_SETTINGS.change(request.runtime, request.caller, account_id, data)


@post(_AI + "/try", status_code=200, access="admin")
async def try_ai_prompt(request: ApiRequest, account_id: FromPath[str], data: Trial) -> TrialResult:
    """Asks the model and sends nothing. The tokens count towards the day's budget."""
    return await try_prompt(request.runtime, request.caller, account_id, data)


@get(_AI + "/replies", access="messages:read", agents=True)
async def list_ai_replies(
    request: ApiRequest,
    account_id: FromPath[str],
    page: Paging,
    chat_id: FromQuery[str | None] = None,
    status: FromQuery[Status | None] = None,
) -> Page[Reply]:
    return await request.read(review.list_replies, page, account_id, chat_id, status)


@get("/ai/replies", access="messages:read", agents=True)
async def list_all_ai_replies(
    request: ApiRequest, page: Paging, status: FromQuery[Status | None] = None
) -> Page[Reply]:
    """Of every account. `status=draft` gives those that wait for approval."""
    return await request.read(review.list_replies, page, status=status)


@get(_REPLY, access="messages:read", agents=True)
async def get_ai_reply(
    request: ApiRequest, account_id: FromPath[str], reply_id: FromPath[str]
) -> Reply:
    return await request.read(review.get_reply, account_id, reply_id)


@patch(_REPLY, access="messages:send", agents=True)
async def edit_ai_draft(
    request: ApiRequest, account_id: FromPath[str], reply_id: FromPath[str], data: DraftText
) -> Reply:
    reply = await request.write(review.edit_draft, account_id, reply_id, data.text)
    return as_allowed(request.caller, reply, data)


@post(_REPLY + "/approve", status_code=202, access="messages:send", agents=True)
async def approve_ai_draft(
    request: ApiRequest,
    account_id: FromPath[str],
    reply_id: FromPath[str],
    data: Approval | None = None,
) -> Reply:
    """Queues the draft, with `text` instead of the model's text if given."""
    reply = await request.write(
        review.approve_draft, account_id, reply_id, data.text if data else None
    )
    return as_allowed(request.caller, reply, data)


@post(_REPLY + "/discard", status_code=200, access="messages:send", agents=True)
async def discard_ai_draft(
    request: ApiRequest, account_id: FromPath[str], reply_id: FromPath[str]
) -> Reply:
    reply = await request.write(review.discard_draft, account_id, reply_id)
    return as_allowed(request.caller, reply)


@post(_CHAT + "/pause", status_code=200, access="messages:send", agents=True)
async def pause_ai(
    request: ApiRequest,
    account_id: FromPath[str],
    chat_id: FromPath[str],
    data: PauseRequest | None = None,
) -> Chat:
    """For some `minutes`, or until it is resumed. A reply in progress is cancelled."""
    chat = await request.write(
        pauses.pause_chat, account_id, chat_id, data.minutes if data else None
    )
    return as_allowed(request.caller, chat)


@post(_CHAT + "/resume", status_code=200, access="messages:send", agents=True)
async def resume_ai(request: ApiRequest, account_id: FromPath[str], chat_id: FromPath[str]) -> Chat:
    """The AI answers from the chat's next message on."""
    chat = await request.write(pauses.resume_chat, account_id, chat_id)
    return as_allowed(request.caller, chat)


@get("/ai/escalations", access="messages:read", agents=True)
async def list_ai_escalations(
    request: ApiRequest, page: Paging, account_id: FromQuery[str | None] = None
) -> Page[Escalation]:
    """The chats that wait for a person."""
    return await request.read(pauses.list_escalations, page, account_id)


@get(_TRANSCRIPTION, access="admin")
async def get_transcription_settings(
    request: ApiRequest, account_id: FromPath[str]
) -> TranscriptionSettings:
    return await request.read(TRANSCRIPTION_SETTINGS.get, account_id)


@put(_TRANSCRIPTION, access="admin")
async def save_transcription_settings(
    request: ApiRequest, account_id: FromPath[str], data: NewTranscriptionSettings
) -> TranscriptionSettings:
    """A field left out gets its default. A stored key stays, unless the endpoint's host changes."""
    return await TRANSCRIPTION_SETTINGS.save(request.runtime, request.caller, account_id, data)


@patch(_TRANSCRIPTION, access="admin")
async def change_transcription_settings(
    request: ApiRequest, account_id: FromPath[str], data: dict[str, Any]
) -> TranscriptionSettings:
    """Takes any of PUT's fields, and leaves the others as they are."""
    return await TRANSCRIPTION_SETTINGS.change(request.runtime, request.caller, account_id, data)


router = Router("/", tags=["AI replies"], route_handlers=handlers_in(globals()))
