"""A GET that follows redirects, with the address guard at each step."""

import asyncio
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager

import aiohttp
from yarl import URL

from gateway.base.outbound import urls
from gateway.base.outbound.client import Outbound
from gateway.base.outbound.guard import Guard

_REDIRECTS = (301, 302, 303, 307, 308)


class TooManyRedirects(ValueError):
    pass


@asynccontextmanager
async def follow_redirects(
    outbound: Outbound,
    url: str,
    prepare: Callable[[URL], tuple[Guard | None, Mapping[str, str]]],
    *,
    seconds: float,
    most: int,
) -> AsyncIterator[aiohttp.ClientResponse]:
    """`prepare` gives the guard and the headers for each address. Raises NoAnswer or ValueError.

    Cookies last for this call alone, and the password in `url` goes only to that URL's origin.
    """
    loop, first = asyncio.get_running_loop(), urls.exact(url)
    deadline, jar = loop.time() + seconds, aiohttp.CookieJar(unsafe=True, quote_cookie=False)
    for _ in range(most + 1):
        target, headers = urls.exact(url), {}
        if (login := urls.basic_auth(first)) and target.origin() == first.origin():
            headers["Authorization"] = login
        if cookies := jar.filter_cookies(target).values():
            headers["Cookie"] = "; ".join(f"{each.key}={each.coded_value}" for each in cookies)
        guard, own_headers = prepare(target)
        left = max(round(deadline - loop.time()), 1)
        async with outbound.stream(
            "GET", url, guard=guard, seconds=left, headers={**headers, **own_headers}
        ) as response:
            if response.status not in _REDIRECTS or "Location" not in response.headers:
                yield response
                return
            jar.update_cookies(response.cookies, response.url)
            url = urls.redirected(url, response.headers["Location"])
    raise TooManyRedirects(f"It redirects more than {most} times.")
