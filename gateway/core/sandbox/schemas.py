"""What can be made to happen to a sandbox account."""

from datetime import datetime
from typing import Annotated, Any, Literal

from msgspec import Meta, field

from gateway.base.inputs import Input
from gateway.core.directory.groups import MOST_PARTICIPANTS, GroupName
from gateway.core.sending.validation import Composed

Short = Annotated[str, Meta(min_length=1, max_length=256)]
Sentence = Annotated[str, Meta(min_length=1, max_length=1000)]


class IncomingMessage(Composed, kw_only=True):
    from_: Annotated[str, Meta(description="A phone number, or an id such as 1234@lid.")] | None = (
        field(name="from", default=None)
    )
    from_name: Annotated[str, Meta(max_length=256)] | None = None
    hidden_id: Annotated[str, Meta(description="The …@lid that `from` was known by.")] | None = None
    from_me: Annotated[bool, Meta(description="The owner wrote on the phone, in chat_id.")] = False
    chat_id: Annotated[str, Meta(description="A group; with from_me, any chat.")] | None = None
    chat_name: GroupName | None = None
    wa_message_id: Short | None = None
    sent_at: datetime | None = None
    history: Annotated[bool, Meta(description="Stored and searchable, but no event.")] = False
    forwarded: bool = False
    view_once: bool = False
    order: dict[str, Any] | None = None
    referral: dict[str, Any] | None = None
    unsupported_type: Short | None = None


class SimulatedDeletion(Input):
    message_id: str


class SimulatedEdit(Input):
    message_id: str
    body: str


class SimulatedMembership(Input):
    chat_id: str
    action: Literal["added", "removed"]
    participants: Annotated[list[str], Meta(min_length=1, max_length=MOST_PARTICIPANTS)]
    actor: str | None = None
    chat_name: GroupName | None = None


class SimulatedCall(Input):
    from_: str = field(name="from")
    video: bool = False


class SimulatedFailure(Input):
    to: str
    code: Short | Annotated[int, Meta(ge=0, le=10**9)] = "simulated"
    title: Sentence = "The sandbox was told to fail this message."


class SimulatedConnection(Input):
    status: Literal["pairing", "connected", "disconnected", "error"]
    reason: Short | None = None
    message: Sentence | None = None
    revoked: bool = False


class SimulatedTemplateStatus(Input):
    name: Short
    language: Short = "en_US"
    status: Literal[
        "PENDING", "IN_REVIEW", "APPROVED", "REJECTED", "PAUSED", "DISABLED", "IN_APPEAL"
    ] = "APPROVED"
    reason: Sentence | None = None
