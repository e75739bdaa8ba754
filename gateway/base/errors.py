"""Errors that a caller can act on. Each message names the cause and the fix."""

from collections.abc import Sequence

from msgspec import Struct


class Detail(Struct, frozen=True):
    field: str
    message: str


class GatewayError(Exception):
    status = 500

    def __init__(self, code: str, message: str, details: Sequence[Detail] = ()) -> None:
        super().__init__(message)
        self.code, self.message, self.details = code, message, list(details)


class Invalid(GatewayError):
    status = 400

    def __init__(self, *details: Detail) -> None:
        summary = " ".join(f"{detail.field}: {detail.message}" for detail in details)
        super().__init__("VALIDATION_ERROR", summary, details)

    @classmethod
    def field(cls, name: str, message: str) -> "Invalid":
        return cls(Detail(name, message))


class Unsupported(GatewayError):
    status = 400

    def __init__(self, message: str, details: Sequence[Detail] = ()) -> None:
        super().__init__("UNSUPPORTED_BY_PROVIDER", message, details)


class Unauthenticated(GatewayError):
    status = 401

    def __init__(self, message: str) -> None:
        super().__init__("UNAUTHENTICATED", message)


class Forbidden(GatewayError):
    status = 403

    def __init__(self, message: str) -> None:
        super().__init__("INSUFFICIENT_SCOPE", message)


class NotFound(GatewayError):
    status = 404

    def __init__(self, kind: str) -> None:
        super().__init__(f"{kind.upper()}_NOT_FOUND", f"There is no {kind} with this id.")


class Conflict(GatewayError):
    status = 409


class Gone(GatewayError):
    status = 410


class TooLarge(GatewayError):
    status = 413

    def __init__(self, field: str, message: str) -> None:
        super().__init__("PAYLOAD_TOO_LARGE", message, [Detail(field, message)])


class RateLimited(GatewayError):
    status = 429

    def __init__(self, message: str, retry_after_seconds: int) -> None:
        super().__init__("RATE_LIMIT_EXCEEDED", message)
        self.retry_after_seconds = retry_after_seconds


class Unavailable(GatewayError):
    """Nothing was accepted; the same request may work later."""

    status = 503


class StartupError(Exception):
    """A fault in the set-up, which stops a command before it changes anything."""


class BucketFault(Unavailable):
    def __init__(self, bucket: str, cause: str) -> None:
        super().__init__("STORAGE_UNAVAILABLE", f"The bucket {bucket} cannot be used. {cause}")
