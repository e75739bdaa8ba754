"""Sets up Jinja."""

from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from dashboard import assets, formatting
from dashboard.delivery_advice import advise
from dashboard.inbox.message_text import formatted, unformatted
from dashboard.request import address
from gateway.base import clock
from gateway.base.program import PUBLIC_COMMAND
from gateway.base.settings import Settings
from gateway.base.words import time_span
from gateway.model.description import preview


def create_environment(settings: Settings) -> Environment:
    environment = Environment(
        loader=PackageLoader("dashboard"),
        autoescape=True,
        auto_reload=False,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )

    def url(path: str, /, **query: object) -> str:
        return settings.path_prefix + address(path, **query)

    def asset(name: str) -> str:
        return url(f"/static/{assets.VERSION}/{name}")

    # Not a macro, since a page has hundreds.
    @cache
    def icon(name: str) -> Markup:
        tag = Markup('<svg class="icon" aria-hidden="true"><use href="{}#{}"/></svg>')
        return tag.format(asset("icons.svg"), name)

    filters = (*formatting.FILTERS, formatted, preview, time_span, unformatted)
    environment.filters |= {each.__name__: each for each in filters}
    environment.globals |= {
        "address": address,
        "url": url,
        "asset": asset,
        "svg_icon": icon,
        "advise": advise,
        "to_wall": clock.to_wall,
        "command": PUBLIC_COMMAND,
        "public_url": settings.public_url,
    }
    return environment
