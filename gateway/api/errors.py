"""The one place that maps errors to HTTP."""

import errno
from http import HTTPStatus
from typing import Any

import structlog
from litestar import Request, Response
from litestar.exceptions import HTTPException, ValidationException
from msgspec import Struct

from gateway.base.errors import (
    Conflict,
    Detail,
    GatewayError,
    Invalid,
    RateLimited,
    TooLarge,
    Unavailable,
)
from gateway.base.inputs import explain
from gateway.core.jobs.outcomes import INTERNAL_ERROR
from gateway.model.failures import ConnectorError

log = structlog.get_logger()


class Problem(Struct):
    code: str
    message: str
    details: list[Detail]


class ErrorBody(Struct):
    error: Problem


def error_response(request: Request[Any, Any, Any], raised: Exception) -> Response[ErrorBody]:
    error = as_gateway_error(request, raised)
    headers = dict(raised.headers or {}) if isinstance(raised, HTTPException) else {}
    if isinstance(error, RateLimited):
        headers["Retry-After"] = str(error.retry_after_seconds)
    elif error.status == HTTPStatus.SERVICE_UNAVAILABLE:
        headers["Retry-After"] = "5"
    elif error.status == HTTPStatus.UNAUTHORIZED:
        headers["WWW-Authenticate"] = "Bearer"
    body = ErrorBody(Problem(error.code, error.message, error.details))
    return Response(body, status_code=error.status, headers=headers, media_type="application/json")


def as_gateway_error(request: Request[Any, Any, Any], error: Exception) -> GatewayError:
    match error:
        case GatewayError():
            return error
        case ConnectorError():
            return _from_connector(error)
        case ValidationException():
            return _from_validation(request, error)
        case HTTPException(status_code=HTTPStatus.REQUEST_ENTITY_TOO_LARGE):
            limit = request.route_handler.resolve_request_max_body_size() or 0
            return TooLarge("body", f"The body can be {limit / 2**20:.0f} MB at most. Send less.")
        case HTTPException(status_code=HTTPStatus.BAD_REQUEST):
            return Invalid.field("body", error.detail)
        case HTTPException(status_code=status) if status < HTTPStatus.INTERNAL_SERVER_ERROR:
            name = HTTPStatus(status)
            message = f"{name.phrase}. The routes are listed at /schema."
            return _with_status(status, name.name, message)
        case HTTPException(detail="client disconnected prematurely"):
            return Invalid.field("body", "The connection closed before the body was complete.")
        case OSError(errno=errno.ENOSPC | errno.EDQUOT):
            return Unavailable("STORAGE_UNAVAILABLE", "The disk is full. Free some disk space.")
    log.error("request failed", method=request.method, path=request.scope["path"], exc_info=error)
    return GatewayError("INTERNAL_ERROR", INTERNAL_ERROR)


def _from_validation(request: Request[Any, Any, Any], error: ValidationException) -> Invalid:
    faults = error.extra if isinstance(error.extra, list) else []
    declared = request.route_handler.parsed_fn_signature.parameters
    details = []
    for fault in faults:
        name = fault.get("key", "body")
        kind = declared[name].annotation if name in declared else None
        details.append(explain(fault["message"], kind, name))
    if not details or details[0].field == "data":
        advice = "Send a JSON object." if details or "data" in error.detail else error.detail
        return Invalid.field("body", advice)
    return Invalid(*details)


def _from_connector(error: ConnectorError) -> GatewayError:
    code, message = error.failure.code, str(error)
    if code == "not_connected":
        return Conflict("ACCOUNT_NOT_CONNECTED", message)
    if code == "not_found":
        return _with_status(HTTPStatus.NOT_FOUND, "NOT_FOUND", message)
    if error.outcome == "refused":
        return Conflict("REFUSED_BY_PROVIDER", message)
    if error.outcome == "later":
        return Unavailable("PROVIDER_UNAVAILABLE", message)
    return _with_status(HTTPStatus.GATEWAY_TIMEOUT, "OUTCOME_UNKNOWN", message)


def _with_status(status: int, code: str, message: str) -> GatewayError:
    error = GatewayError(code, message)
    error.status = status
    return error
