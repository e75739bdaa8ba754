"""The routes, in one module for each area."""

from collections.abc import Mapping

from litestar.handlers import HTTPRouteHandler


def handlers_in(namespace: Mapping[str, object]) -> list[HTTPRouteHandler]:
    """A module's route handlers, in the order of their definition."""
    return [each for each in namespace.values() if isinstance(each, HTTPRouteHandler)]
