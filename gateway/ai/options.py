"""An account's AI settings, as the API takes and shows them."""

from datetime import datetime
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from msgspec import UNSET, Meta, UnsetType, field

from gateway.base import clock
from gateway.base.inputs import Input

DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")

Minutes = Annotated[int, Meta(ge=1, le=365 * 24 * 60)]
BaseUrl = Annotated[str, Meta(max_length=2000, examples=["http://127.0.0.1:11434/v1"])]
ModelName = Annotated[str, Meta(max_length=256)]
ShownHeaders = Annotated[
    dict[str, str], Meta(description="Extra headers. Those that hold credentials are masked.")
]
Headers = (
    Annotated[dict[str, str], Meta(description="Extra headers. Omit it to keep the stored ones.")]
    | UnsetType
)
_TimeOfDay = Annotated[str, Meta(max_length=16, examples=["09:00"])]
_People = Annotated[list[str], Meta(max_length=1000, description="Phone numbers or chat ids.")]
_Keywords = Annotated[list[Annotated[str, Meta(max_length=100)]], Meta(max_length=100)]


class Period(Input):
    """An `end` that is not after `start` is on the next day."""

    start: _TimeOfDay
    end: _TimeOfDay
    days: Annotated[list[str], Meta(min_length=1, max_length=7, examples=[["mon"]])] = field(
        default_factory=lambda: list(DAYS)
    )

    def covers(self, local: datetime) -> bool:
        time, today, yesterday = f"{local:%H:%M}", DAYS[local.weekday()], DAYS[local.weekday() - 1]
        if self.start < self.end:
            return today in self.days and self.start <= time < self.end
        return (today in self.days and time >= self.start) or (
            yesterday in self.days and time < self.end
        )


class Options(Input, kw_only=True):
    """docs/ai.md describes each."""

    base_url: BaseUrl
    model: ModelName
    system_prompt: Annotated[str, Meta(max_length=100_000)] = ""
    mode: Literal["auto", "draft"] = "auto"
    vision: bool = False
    history_messages: Annotated[int, Meta(ge=0, le=200)] = 20
    temperature: Annotated[float, Meta(ge=0, le=2)] | None = None
    max_tokens: Annotated[int, Meta(ge=1, le=1_000_000)] | None = None
    extra_body: dict[str, Any] = field(default_factory=dict)
    timeout_seconds: Annotated[int, Meta(ge=1, le=300)] = 60

    private_chats: bool = True
    groups: bool = False
    allow: _People = field(default_factory=list)
    block: _People = field(default_factory=list)
    active_hours: Annotated[list[Period], Meta(max_length=50)] = field(default_factory=list)
    time_zone: Annotated[str, Meta(max_length=64, examples=["Europe/Berlin"])] = "UTC"
    wait_seconds: Annotated[float, Meta(ge=0, le=30)] = 2
    max_age_seconds: Annotated[int, Meta(ge=60, le=3600)] = 300

    max_replies_per_hour: Annotated[int, Meta(ge=1, le=1000)] = 20
    daily_token_budget: Annotated[int, Meta(ge=1, le=10**12)] | None = None
    handover_keywords: _Keywords = field(default_factory=list)
    handover_by_model: bool = True
    handover_message: Annotated[str, Meta(max_length=1000)] = ""
    pause_when_answered: bool = True
    pause_minutes: Minutes | None = 24 * 60

    def has_model_of(self, other: "Options") -> bool:
        return (self.base_url, self.model) == (other.base_url, other.model)

    @property
    def wait(self) -> int:
        return round(self.wait_seconds * clock.SECOND)

    def local_time(self, moment: int) -> datetime:
        return datetime.fromtimestamp(moment / clock.SECOND, ZoneInfo(self.time_zone))

    def is_active_at(self, moment: int) -> bool:
        local = self.local_time(moment)
        return not self.active_hours or any(period.covers(local) for period in self.active_hours)

    def too_old_at(self, sent_at: int) -> int:
        """When a message becomes backlog, which gets no answer."""
        return sent_at + self.max_age_seconds * clock.SECOND

    def pause_end(self, start: int) -> int:
        return pause_end(start, self.pause_minutes)


def pause_end(start: int, minutes: int | None) -> int:
    return start + minutes * clock.MINUTE if minutes else clock.LATEST


class AiSettings(Options, kw_only=True):
    enabled: bool
    has_api_key: bool
    headers: ShownHeaders
    tokens_used_today: int
    warnings: Annotated[list[str], Meta(description="Problems found in the endpoint's responses.")]


IGNORED = Meta(description="Ignored, so that you can send a GET response back.")
ApiKey = (
    Annotated[
        str, Meta(max_length=4096, description="Omit it to keep the stored key. Null removes it.")
    ]
    | UnsetType
    | None
)


class NewAiSettings(Options, kw_only=True):
    enabled: bool
    api_key: ApiKey = UNSET
    headers: Headers = UNSET
    has_api_key: Annotated[bool, IGNORED] = False
    tokens_used_today: Annotated[int, IGNORED] = 0
    warnings: Annotated[list[str], IGNORED] = field(default_factory=list)
