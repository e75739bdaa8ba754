from dataclasses import dataclass

from litestar import Router, get, post, route
from litestar.openapi.spec import (
    OpenAPIFormat,
    OpenAPIMediaType,
    OpenAPIType,
    Operation,
    RequestBody,
    Schema,
)
from litestar.params import FromPath, FromQuery
from litestar.response.base import ASGIResponse

from gateway.api import file_responses
from gateway.api.media_request import MediaRequest
from gateway.api.request import ApiRequest
from gateway.api.routes import handlers_in
from gateway.core.media import uploads
from gateway.core.media.downloads import wait_for_file
from gateway.core.media.links import check_link
from gateway.model.media import Media


@dataclass
class _Upload(Operation):
    """The handler reads its body as a stream, so Litestar cannot see what it takes."""

    def __post_init__(self) -> None:
        text = Schema(type=OpenAPIType.STRING)
        file = Schema(type=OpenAPIType.STRING, format=OpenAPIFormat.BINARY)
        form = Schema(
            type=OpenAPIType.OBJECT,
            properties={"file": file, "filename": text, "mime_type": text},
            required=["file"],
        )
        content = {"multipart/form-data": OpenAPIMediaType(schema=form)}
        self.request_body = RequestBody(content=content, required=True)


@post(
    "/accounts/{account_id:str}/media",
    access="messages:send",
    agents=True,
    request_class=MediaRequest,
    request_max_body_size=None,
    operation_class=_Upload,
)
async def upload_media(request: MediaRequest, account_id: FromPath[str]) -> Media:
    """Stores a file. Send it, any number of times, with `"media": {"id": …}`."""
    runtime, content_type = request.runtime, request.headers.get("content-type", "")
    body = request.stream_up_to(runtime.settings.media_max_size)
    return await uploads.upload(runtime, request.caller, account_id, content_type, body)


@get("/media/{media_id:str}", access="public", media_type="*/*")
async def download_media(
    request: ApiRequest,
    media_id: FromPath[str],
    expires: FromQuery[str] = "",
    signature: FromQuery[str] = "",
) -> ASGIResponse:
    """A message's `media.url`. It needs no token, waits for the download, and takes `Range`."""
    runtime = request.runtime
    check_link(runtime.db.keys, media_id, expires, signature)
    file = await wait_for_file(runtime, media_id)
    return await file_responses.file_response(
        runtime, file, request.headers, with_body=request.method == "GET"
    )


describe_media = route(
    "/media/{media_id:str}", http_method="HEAD", access="public", include_in_schema=False
)(download_media.fn)

router = Router("/", route_handlers=handlers_in(globals()), tags=["Media"])
