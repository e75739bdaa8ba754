"""What a GET carries from one redirect to the next."""

import aiohttp

from gateway.base.outbound import urls
from gateway.base.outbound.client import REDIRECTS


class RedirectChain:
    """Cookies last for this chain alone, and a URL's password goes only to that URL's origin."""

    def __init__(self, url: str) -> None:
        """Raises ValueError."""
        self.url, first = url, urls.exact(url)
        self._origin, self._login = first.origin(), urls.basic_auth(first)
        self._cookies = aiohttp.CookieJar(unsafe=True, quote_cookie=False)

    def headers(self) -> dict[str, str]:
        url, headers = urls.exact(self.url), {}
        if self._login and url.origin() == self._origin:
            headers["Authorization"] = self._login
        if cookies := self._cookies.filter_cookies(url).values():
            headers["Cookie"] = "; ".join(f"{each.key}={each.coded_value}" for each in cookies)
        return headers

    def follows(self, response: aiohttp.ClientResponse) -> bool:
        """Moves on if `response` is a redirect. Raises ValueError."""
        if response.status not in REDIRECTS or "Location" not in response.headers:
            return False
        self._cookies.update_cookies(response.cookies, response.url)
        self.url = urls.redirected(self.url, response.headers["Location"])
        return True
