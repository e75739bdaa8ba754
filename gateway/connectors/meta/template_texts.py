"""Finds the text of a template that is sent by its name alone, so that the chat can show it."""

import asyncio
from contextlib import suppress

from gateway.base import clock
from gateway.connectors.meta.graph import Graph
from gateway.connectors.meta.template_form import TemplateForm
from gateway.connectors.meta.templates import MessageTemplate, language_code, templates_named
from gateway.model.content import Template
from gateway.model.failures import ConnectorError

# A template can be edited at Meta. A failed look-up is kept as long, so few sends wait for one.
_KEPT_FOR = 5 * clock.MINUTE
_SECONDS = 3


class TemplateTexts:
    def __init__(self, graph: Graph, business_id: str) -> None:
        self._graph, self._business_id = graph, business_id
        self._by_name: dict[str, list[MessageTemplate]] = {}
        self._kept_until, self._lock = 0, asyncio.Lock()

    async def text_of(self, sent: Template) -> str | None:
        """None if Meta does not give it. The send goes ahead either way."""
        async with self._lock:
            if clock.steady() >= self._kept_until:
                self._by_name, self._kept_until = {}, clock.steady() + _KEPT_FOR
            if sent.name not in self._by_name:
                self._by_name[sent.name] = []
                with suppress(ConnectorError, TimeoutError):
                    looking = templates_named(self._graph, self._business_id, sent.name)
                    self._by_name[sent.name] = await asyncio.wait_for(looking, _SECONDS)
        for each in self._by_name[sent.name]:
            if each.language == language_code(sent.language):
                return TemplateForm(each).text_of(sent) or None
        return None
