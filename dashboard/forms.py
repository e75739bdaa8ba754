"""What was typed into a form, and what is wrong with it. The services do the checking."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, Self

from dashboard.form_bodies import Upload
from gateway.base.errors import Forbidden, GatewayError, NotFound
from gateway.model.failures import ConnectorError

# The API words these for programmers.
_REWORDED = {
    r"Expected a string of length >= 1\.|This field is required\.|Expected .*, got null\.": (
        "Fill this in."
    ),
    r"Expected a string of length >= (\d+)\.": r"Use at least \1 characters.",
    r"Expected a string of length <= (\d+)\.": r"Use at most \1 characters.",
    r"Expected a list of length >= 1\.": "Choose at least one.",
    r"Expected a (?:whole )?number >= (\d+)(?:\.0)?\.": r"Use \1 or more.",
    r"Expected a (?:whole )?number <= (\d+)(?:\.0)?\.": r"Use \1 or less.",
    r"Expected (a (?:whole )?number)(?: or null)?, got .*": r"Give \1.",
}


class Form:
    def __init__(self, values: Mapping[str, Any] | None = None) -> None:
        """`values` fill the fields: a list for a group of boxes, a bool for a single one."""
        self._values: dict[str, list[str]] = {}
        self.fill(**values or {})
        self.files: dict[str, Upload] = {}
        self.errors: dict[str, str] = {}
        # What is wrong apart from any one field.
        self.problem = ""

    @classmethod
    def of_request(cls, fields: Iterable[tuple[str, str | Upload]]) -> Self:
        form = cls()
        for name, value in fields:
            typed = form._values.setdefault(name, [])
            if isinstance(value, str):
                typed.append(value.replace("\r\n", "\n"))
            else:
                form.files[name] = value
        return form

    def fill(self, **values: Any) -> None:
        self._values |= {name: _as_typed(value) for name, value in values.items()}

    def raw(self, name: str) -> str:
        return next(iter(self._values.get(name, [])), "")

    def text(self, name: str) -> str:
        return self.raw(name).strip()

    def many(self, name: str) -> list[str]:
        return [value for value in self._values.get(name, []) if value]

    def checked(self, name: str) -> bool:
        return bool(self.many(name))

    def lines(self, name: str) -> list[str]:
        return [line.strip() for line in self.raw(name).splitlines() if line.strip()]

    def number(self, name: str) -> int | float | str | None:
        """What is not a number stays text, for the service to refuse."""
        for kind in (int, float):
            with suppress(ValueError):
                number: int | float = kind(self.text(name))
                return number
        return self.text(name) or None

    def group(self, prefix: str) -> dict[str, str]:
        """The fields whose names begin so and that are not empty, by the rest of their names."""
        names = (name for name in self._values if name.startswith(prefix) and self.text(name))
        return {name.removeprefix(prefix): self.text(name) for name in names}

    @contextmanager
    def catching(self, **fields: str) -> Iterator[None]:
        """Notes a refusal, and goes on after the block. `fields` rename the service's fields."""
        try:
            yield
        except (Forbidden, NotFound):
            raise
        except ConnectorError as error:
            self.problem = str(error)
        except GatewayError as error:
            elsewhere = [] if error.details else [error.message]
            for detail in error.details:
                name = detail.field.partition("[")[0]
                if name not in self._values:
                    name = name.partition(".")[0]
                name = fields.get(name, name)
                if name in self._values:
                    self.errors.setdefault(name, _reworded(detail.message))
                else:
                    elsewhere.append(_reworded(detail.message))
            self.problem = " ".join(elsewhere)


def _as_typed(value: Any) -> list[str]:
    if isinstance(value, list | tuple):
        return [str(each) for each in value]
    if value is None or value is False:
        return []
    return [str(value).removesuffix(".0") if isinstance(value, float) else str(value)]


def _reworded(message: str) -> str:
    for pattern, replacement in _REWORDED.items():
        if match := re.fullmatch(pattern, message):
            return match.expand(replacement)
    return message
