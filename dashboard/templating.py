"""Sets up Jinja."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from dashboard import assets, formatting
from dashboard.delivery_advice import advise
from dashboard.request import address
from gateway.base import clock
from gateway.base.program import PUBLIC_COMMAND
from gateway.base.settings import Settings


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

    environment.filters |= {each.__name__: each for each in formatting.FILTERS}
    environment.globals |= {
        "address": address,
        "url": url,
        "asset": lambda name: url(f"/static/{assets.VERSION}/{name}"),
        "advise": advise,
        "command": PUBLIC_COMMAND,
        "iso": clock.iso,
        "public_url": settings.public_url,
    }
    return environment
