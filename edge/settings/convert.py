"""Turns a document's text into typed settings. The type that a key wants decides how its text is read."""

import difflib
import re
from collections.abc import Iterable
from typing import Any, TypeVar

import msgspec
from msgspec import inspect as types

from edge.settings.document import LineError, Node

T = TypeVar("T")
KeyPath = tuple[str, ...]

_NUMBER = re.compile(r"[-+]?(\d{1,20}(\.\d*)?|\.\d+)([eE][-+]?\d{1,2})?", re.ASCII)
_HEXADECIMAL = re.compile(r"0[xX][0-9A-Fa-f]{1,8}")  # as manuals give register addresses
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NULLS = ("null", "Null", "NULL", "~")
_SECRET_KEY = re.compile("pass|pwd|secret|token", re.IGNORECASE)
_SECTIONS = (types.StructType, types.DictType)
_LISTS = (types.TupleType, types.VarTupleType)


def convert(node: Node, target: type[T]) -> T:
    settings: T = _convert(node, types.type_info(target), ())
    return settings


def fault(node: Node, path: KeyPath, problem: str) -> LineError:
    """An error that shows the key and its value, but no password."""
    subject = _shorten(".".join(path), 160) or "the file"
    if path and isinstance(node.value, str) and node.value and not _SECRET_KEY.search(path[-1]):
        subject += f" = {_shorten(re.sub('//.*@', '//***@', node.value[:2048]), 80)!r}"
    return LineError(node.line, f"{subject}: {problem}")


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence with the likely intended choice, or else all of them."""
    by_lower = {choice.lower(): choice for choice in choices}
    word = word[:80].lower()
    likely = difflib.get_close_matches(word, by_lower, n=1) or [name for name in by_lower if name.startswith(word)]
    return f"Did you mean '{by_lower[likely[0]]}'?" if likely else f"Choose from: {', '.join(by_lower.values())}."


def _shorten(text: str, length: int) -> str:
    return text if len(text) <= length else text[:length] + "…"


def _options(wanted: types.Type) -> list[types.Type]:
    if isinstance(wanted, types.Metadata):
        return _options(wanted.type)
    if isinstance(wanted, types.UnionType):
        return [option for member in wanted.types for option in _options(member)]
    return [wanted]


def _convert(node: Node, wanted: types.Type, path: KeyPath) -> Any:
    options = _options(wanted)
    value = node.value
    if isinstance(value, str):
        return _scalar(node, value, options, path)
    for option in options:
        if isinstance(value, dict):
            if isinstance(option, types.StructType):
                return _struct(node, value, option, path)
            if isinstance(option, types.DictType) and _length_fits(len(value), option):
                return {key: _convert(item, option.value_type, (*path, key)) for key, item in value.items()}
        elif isinstance(option, _LISTS):
            kinds = option.item_types if isinstance(option, types.TupleType) else [option.item_type] * len(value)
            if len(kinds) == len(value):
                return tuple(_convert(item, kind, path) for item, kind in zip(value, kinds, strict=True))
    found = "a section" if isinstance(value, dict) else "a list"
    raise fault(node, path, f"expected {_describe_all(options)}, not {found} of {len(value)}.")


def _struct(node: Node, entries: dict[str, Node], wanted: types.StructType, path: KeyPath) -> Any:
    fields = {field.name: field for field in wanted.fields}
    for key, item in entries.items():
        if key not in fields:
            raise fault(item, (*path, key), f"unknown key. {_advise_on_key(key, wanted)}")
    values = {key: _convert(item, fields[key].type, (*path, key)) for key, item in entries.items()}
    if missing := [f"'{name}'" for name, field in fields.items() if field.required and name not in values]:
        raise fault(node, path, f"missing {' and '.join(missing)}, for which there is no default.")
    try:
        return wanted.cls(**values)
    except ValueError as error:
        raise fault(node, path, f"{error}.") from None


def _advise_on_key(key: str, section: types.StructType) -> str:
    homes = [field.name for field in section.fields if key in _keys_of(field.type)]
    if homes:
        return f"It belongs under {' or '.join(homes)}: check the indentation."
    return suggest(key, [field.name for field in section.fields])


def _keys_of(wanted: types.Type) -> list[str]:
    for option in _options(wanted):
        if isinstance(option, types.DictType):
            return _keys_of(option.value_type)
        if isinstance(option, types.StructType):
            return [field.name for field in option.fields]
    return []


def _scalar(node: Node, text: str, options: list[types.Type], path: KeyPath) -> Any:
    if not node.quoted:
        if text in _NULLS and any(isinstance(option, types.NoneType) for option in options):
            return None
        if not text and isinstance(options[0], types.StructType):
            return _struct(node, {}, options[0], path)
        if text.startswith(("“", "”", "‘", "’")):
            raise fault(node, path, "these are a word processor's quotes. Use straight ones, or none.")
    if not text.strip():
        raise fault(node, path, f"has no value; expected {_describe_all(options)}.")
    # Where either would do, as for a station, 7 is a number and "7" is text.
    for option in sorted(options, key=lambda option: isinstance(option, types.StrType) != node.quoted):
        if (value := _read(text, option)) is not msgspec.UNSET:
            return value
    raise fault(node, path, f"expected {_describe_all(options)}.{_advise_on_value(text, options)}")


def _read(text: str, wanted: types.Type) -> Any:
    """The value, or UNSET if the text is not of this type."""
    if isinstance(wanted, types.StrType) and _length_fits(len(text), wanted) and text.isprintable():
        return text
    if isinstance(wanted, types.BoolType):
        return _BOOLEANS.get(text.lower(), msgspec.UNSET)
    if isinstance(wanted, types.LiteralType):
        return {str(choice): choice for choice in wanted.values}.get(text, msgspec.UNSET)
    if isinstance(wanted, types.IntType) and _HEXADECIMAL.fullmatch(text):
        text = str(int(text, 16))
    if isinstance(wanted, types.IntType | types.FloatType) and _NUMBER.fullmatch(text):
        number = float(text)
        if _in_range(number, wanted):
            if isinstance(wanted, types.FloatType):
                return number
            if number.is_integer():
                return int(number)
    return msgspec.UNSET


def _length_fits(length: int, wanted: types.StrType | types.DictType) -> bool:
    return (wanted.min_length or 0) <= length <= (wanted.max_length or length)


def _in_range(number: float, wanted: types.IntType | types.FloatType) -> bool:
    return (
        (wanted.gt is None or number > wanted.gt)
        and (wanted.ge is None or number >= wanted.ge)
        and (wanted.lt is None or number < wanted.lt)
        and (wanted.le is None or number <= wanted.le)
    )


def _advise_on_value(text: str, options: list[types.Type]) -> str:
    if isinstance(options[0], types.IntType | types.FloatType):
        if re.fullmatch(r"[\d.]+,[\d.,]+", text):
            return " Write a decimal point, and no thousands separator."
        if re.fullmatch(r"[\d.]+ ?[A-Za-z%]+", text):
            return " Leave the unit out."
    if isinstance(options[0], _SECTIONS) and re.match(r"\w+:[^\s/]", text):
        return " Put a space after the colon."
    return ""


def _describe_all(options: list[types.Type]) -> str:
    return ", or ".join(_describe(option) for option in options if not isinstance(option, types.NoneType))


def _describe(wanted: types.Type) -> str:
    match wanted:
        case types.IntType() | types.FloatType():
            bounds = {"above": wanted.gt, "at least": wanted.ge, "below": wanted.lt, "at most": wanted.le}
            limits = " and ".join(f"{words} {bound:g}" for words, bound in bounds.items() if bound is not None)
            noun = "a whole number" if isinstance(wanted, types.IntType) else "a number"
            return f"{noun}, {limits}" if limits else noun
        case types.BoolType():
            return "true or false"
        case types.LiteralType():
            return " or ".join(str(value) if str(value)[:1].isalnum() else repr(value) for value in wanted.values)
        case types.TupleType():
            return f"a list of {len(wanted.item_types)}"
        case types.VarTupleType():
            return "a list"
        case types.StructType():
            return f"a section with keys such as '{wanted.fields[0].name}'"
        case types.DictType() if wanted.max_length:
            return f"{wanted.min_length or 0} to {wanted.max_length} named sections"
        case types.DictType():
            return "named sections"
        case types.StrType() if wanted.max_length:
            return f"a line of text of at most {wanted.max_length} characters"
    return "a line of text"
