"""The ways in which a call to an endpoint fails, and what a call costs."""

from typing import NamedTuple


class Usage(NamedTuple):
    prompt_tokens: int = 0
    completion_tokens: int = 0


class ModelFailure(Exception):
    """Its text is the gateway's own and goes into events. `said` is for admins alone."""

    def __init__(
        self,
        cause: str,
        *,
        passing: bool = False,
        wait_seconds: float | None = None,
        said: str | None = None,
        usage: Usage | None = None,
    ) -> None:
        super().__init__(cause)
        self.passing, self.wait_seconds, self.said, self.usage = passing, wait_seconds, said, usage

    def in_full(self) -> str:
        return f'{self} It said: "{self.said}"' if self.said else str(self)


class RequestRefused(ModelFailure):
    """Something in the request is at fault, so a simpler one may pass."""


class PromptTooLong(RequestRefused):
    pass


class Flagged(RequestRefused):
    pass


class MaxTokensRefused(RequestRefused):
    pass
