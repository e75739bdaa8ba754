"""Downloads media from an address in a payload or an answer, which is not taken on trust."""

import asyncio
from pathlib import Path

import aiohttp
from yarl import URL

from gateway.base.outbound.failures import NoAnswer
from gateway.base.outbound.guard import Guard
from gateway.base.outbound.redirects import TooManyRedirects, follow_redirects
from gateway.connectors.meta.graph import Graph
from gateway.model.commands import Fetched, FetchMedia
from gateway.model.failures import ConnectorError, later, refused

_META_DOMAINS = (".fbsbx.com", ".fbcdn.net", ".facebook.com", ".whatsapp.net")
_WRITE_BYTES = 1 << 18


async def download(
    graph: Graph, url: str, command: FetchMedia, guard: Guard, *, authorized: bool
) -> Fetched:
    """`guard` applies to all but the Graph URL's own origin. Raises ConnectorError.

    When `authorized`, the token goes along, but only to that origin and to Meta's own hosts.
    """

    def prepare(target: URL) -> tuple[Guard | None, dict[str, str]]:
        configured = _origin(target) == _origin(URL(graph.url))
        trusted = authorized and (configured or is_metas(target))
        return None if configured else guard, graph.headers(with_token=trusted)

    try:
        async with follow_redirects(graph.outbound, url, prepare, seconds=95, most=3) as response:
            return await _save(response, command, renewable=authorized)
    except TooManyRedirects:
        raise refused("media_unavailable", "The file's address redirects too many times.") from None
    except ValueError:
        raise refused("media_unavailable", "Meta gave no valid address for the file.") from None
    except NoAnswer as error:
        final = error.cause == "blocked" or (error.cause == "broken" and not error.sent)
        raise (refused if final else later)("media_unavailable", str(error)) from error
    except OSError as error:
        cause = f"The file could not be saved: {error.strerror}."
        raise later("media_unavailable", cause) from None


def is_metas(url: URL) -> bool:
    scheme, host, port = _origin(url)
    return scheme == "https" and port == 443 and host.endswith(_META_DOMAINS)


def too_large(command: FetchMedia) -> ConnectorError:
    return refused(
        "media_too_large",
        f"The file has more than {command.max_bytes} bytes.",
        "Raise GATEWAY_MEDIA_MAX_SIZE to keep such files.",
    )


def _origin(url: URL) -> tuple[str, str, int | None]:
    return url.scheme, url.raw_host or "", url.port


async def _save(
    response: aiohttp.ClientResponse, command: FetchMedia, *, renewable: bool
) -> Fetched:
    """A `renewable` address is asked for anew at each try, which is Meta's cure for a 404."""
    if response.status != 200:
        may_pass = response.status == 429 or (renewable and response.status == 404)
        fail = later if may_pass or response.status >= 500 else refused
        raise fail("media_unavailable", f"Meta answered HTTP {response.status} for the file.")
    if (response.content_length or 0) > command.max_bytes:
        raise too_large(command)
    size = 0
    with Path(command.path).open("wb") as file:  # noqa: ASYNC230
        async for chunk in response.content.iter_chunked(_WRITE_BYTES):
            size += len(chunk)
            if size > command.max_bytes:
                raise too_large(command)
            await asyncio.to_thread(file.write, chunk)
    return Fetched(mime_type=response.headers.get("Content-Type"))
