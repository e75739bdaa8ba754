"""Reads values as spreadsheets, forms and no-code tools give them, by the types of a struct.

What it cannot read, it leaves as it is, for `inputs.convert` to refuse.
"""

import re
from collections.abc import Callable, Mapping
from functools import cache
from types import MappingProxyType
from typing import Any

from msgspec import NODEFAULT, inspect

from gateway.base.errors import Invalid

# How each JSON number with a fraction or an exponent was written.
Spellings = Mapping[float, str]
_Reader = Callable[[Any, Spellings], Any]

_FLAGS = dict.fromkeys(("true", "1", "yes", "on"), True) | dict.fromkeys(
    ("false", "0", "no", "off"), False
)
# "1.000" and "1,500" mean different numbers in different countries.
_WHOLE = re.compile(r"([+-]?[0-9]{1,18})(?:[.,]00?)?")
_DECIMAL = re.compile(r"[+-]?(?:[0-9]{1,18}(?:\.[0-9]*|,(?![0-9]{3}$)[0-9]+)?|\.[0-9]+)")
# Left out, these mean every account. A variable that happens to be empty must not mean that.
_NEVER_LEFT_OUT = ("account_id", "account_ids")
# For a list whose type states no limit, since it also holds what providers send.
MAX_ITEMS = 256


class _TooLong(Exception):
    """Its arguments are the names of the fields around the list."""


def coerce(value: Any, kind: Any, spellings: Spellings = MappingProxyType({})) -> Any:
    """`value`, from JSON, with the types that `kind` asks for and without blank optional fields."""
    try:
        return _reader_of(kind)(value, spellings)
    except _TooLong as error:
        field = ".".join(error.args) or "body"
        raise Invalid.field(field, f"Expected a list of length <= {MAX_ITEMS}.") from None


def is_blank(value: Any) -> bool:
    return value is None or value in ("", [])


@cache
def _reader_of(kind: Any) -> _Reader:
    return _reader(inspect.type_info(kind))


def _reader(kind: inspect.Type) -> _Reader:
    match _options(kind):
        case [inspect.StrType()]:
            return _text
        case [inspect.IntType()]:
            return _whole_number
        case [inspect.FloatType()]:
            return _number
        case [inspect.BoolType()]:
            return _flag
        case [inspect.LiteralType(values=values)]:
            return _choice(values)
        case [inspect.ListType() as listed]:
            return _list(listed)
        case [inspect.DictType(value_type=inspect.StrType())]:
            return _texts_by_name
        case [inspect.StructType() as struct]:
            return _struct(struct)
    return lambda value, _: value


def _options(kind: inspect.Type, *, with_null: bool = False) -> list[inspect.Type]:
    if isinstance(kind, inspect.Metadata):
        return _options(kind.type, with_null=with_null)
    if isinstance(kind, inspect.UnionType):
        return [each for part in kind.types for each in _options(part, with_null=with_null)]
    return [] if isinstance(kind, inspect.NoneType) and not with_null else [kind]


def _text(value: Any, spellings: Spellings) -> Any:
    if type(value) is float:
        return spellings.get(value) or repr(value)
    return str(value) if type(value) is int else value


def _texts_by_name(value: Any, spellings: Spellings) -> Any:
    if type(value) is not dict:
        return value
    return {name: _text(each, spellings) for name, each in value.items()}


def _whole_number(value: Any, _: Spellings) -> Any:
    if type(value) is str and (whole := _WHOLE.fullmatch(value.strip())):
        return int(whole[1])
    return int(value) if type(value) is float and value.is_integer() else value


def _number(value: Any, _: Spellings) -> Any:
    if type(value) is str and _DECIMAL.fullmatch(value.strip()):
        return float(value.replace(",", "."))
    return value


def _flag(value: Any, _: Spellings) -> Any:
    return _FLAGS.get(str(value).strip().lower(), value) if type(value) in (str, int) else value


def _choice(values: tuple[Any, ...]) -> _Reader:
    by_lower_case = {str(each).lower(): each for each in values}
    return lambda value, _: (
        by_lower_case.get(value.strip().lower(), value) if type(value) is str else value
    )


def _list(kind: inspect.ListType) -> _Reader:
    read = _reader(kind.item_type)

    def items(value: Any, spellings: Spellings) -> Any:
        if type(value) is not list or len(value) > (kind.max_length or len(value)):
            return value
        if not kind.max_length and len(value) > MAX_ITEMS:
            raise _TooLong
        return [read(each, spellings) for each in value]

    return items


def _struct(kind: inspect.StructType) -> _Reader:
    readers = {field.encode_name: _reader(field.type) for field in kind.fields}
    optional = {
        field.encode_name: field
        for field in kind.fields
        if not field.required and field.name not in _NEVER_LEFT_OUT
    }

    def fields(value: Any, spellings: Spellings) -> Any:
        if type(value) is not dict:
            return {} if value == [] and len(optional) == len(readers) else value  # PHP's `{}`.
        read = {}
        for name, given in value.items():
            may_be_blank = not given or type(given) is dict
            if not (may_be_blank and name in optional and _is_left_out(given, optional[name])):
                try:
                    read[name] = readers[name](given, spellings) if name in readers else given
                except _TooLong as error:
                    raise _TooLong(name, *error.args) from None
        return read

    return fields


def _is_left_out(value: Any, field: inspect.Field) -> bool:
    """Whether it is a blank that has no meaning of its own in this field."""
    options = _options(field.type, with_null=True)
    takes_null = any(isinstance(each, inspect.NoneType | inspect.AnyType) for each in options)
    if value is None:
        return not takes_null
    if value == []:
        return not any(_takes_empty(each, inspect.ListType) for each in options)
    if value == "":
        is_text = any(_takes_empty(each, inspect.StrType) for each in options)
        return not (is_text and field.default == "")
    if type(value) is dict and field.default is not NODEFAULT:
        structs = [each for each in options if isinstance(each, inspect.StructType)]
        return any(_says_nothing(value, each) for each in structs)
    return False


def _takes_empty(kind: inspect.Type, sized: type[inspect.ListType | inspect.StrType]) -> bool:
    return isinstance(kind, sized) and not kind.min_length


def _says_nothing(value: dict[str, Any], kind: inspect.StructType) -> bool:
    """A group of a form's fields, all empty. But an empty emoji, or no vote, says something."""
    fields = {field.encode_name: field for field in kind.fields}
    if not all(name in fields and is_blank(given) for name, given in value.items()):
        return False
    all_optional = not any(field.required for field in kind.fields)
    for name, given in value.items():
        field = fields[name]
        if given == "" and field.required:
            if _takes_empty(_options(field.type)[0], inspect.StrType):
                return False
        elif all_optional and _is_an_empty_choice(given, field):
            return False
    return True


def _is_an_empty_choice(value: Any, field: inspect.Field) -> bool:
    return value == [] and field.default is None and not _is_left_out(value, field)
