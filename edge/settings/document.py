"""YAML text as a tree whose values are all still text, each with its line.

YAML's own guesses at types are the source of its traps (`no`, `010`, `1e-3`), so none is made here.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import yaml

MAX_DEPTH = 16
MAX_VALUES = 100_000  # with aliases expanded
_TAB_INDENT = re.compile(r"^[ -]*\t[ \t]*[^\s#]", re.MULTILINE)
_SPECIAL_SPACE = re.compile(r"""^[^#'"\n]*?([^\S \t\n])""", re.MULTILINE)  # before any comment or quote
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")


class LineError(Exception):
    """A fault at a line of a file whose name the catcher knows."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


@dataclass(frozen=True, slots=True)
class Node:
    line: int  # under a key, the key's line
    value: "str | list[Node] | dict[str, Node]"
    quoted: bool = False
    size: int = 1  # the number of values, with aliases expanded


def parse_document(text: str) -> Node:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    _check_characters(text)
    events = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    builder = _Builder(events)
    root = None
    try:
        for event in events:
            if not isinstance(event, yaml.DocumentStartEvent):
                continue
            node = builder.build(next(events), depth=0)
            if node.value == "":
                continue
            if root is not None:
                raise LineError(node.line, "a second YAML document begins here. Remove the '---' above it.")
            root = node
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text.split("\n")) from None
    if root is None:
        raise LineError(1, "the file holds no settings. It needs at least site, sources and points.")
    return root


def _check_characters(text: str) -> None:
    if found := _UNPRINTABLE.search(text):
        message = f"the control character U+{ord(found[0]):04X} has no place in settings. Save the file as plain text."
    elif found := _TAB_INDENT.search(text):
        message = "this line is indented with a tab, which YAML forbids. Indent with spaces."
    elif found := _SPECIAL_SPACE.search(text):
        message = f"this line has a special space (U+{ord(found[1]):04X}), as pasted text may. Type an ordinary one."
    else:
        return
    raise LineError(text.count("\n", 0, found.start()) + 1, message)


def _syntax_error(error: yaml.MarkedYAMLError, lines: list[str]) -> LineError:
    # An open quote or a missing colon is only noticed further down; the context is where it began.
    began_earlier = error.context_mark and re.search("scanning|flow", error.context or "")
    mark = error.context_mark if began_earlier else error.problem_mark
    index = min(mark.line if mark else 0, len(lines) - 1)
    if "\t" in lines[index]:
        remedy = "Replace the tab with spaces."
    elif lines[index].startswith("```"):
        remedy = "Remove the lines of backticks that were pasted with the text."
    elif "\\" in lines[index]:
        remedy = "Put text that has a backslash in 'single quotes'."
    else:
        remedy = "Check the indentation, the space after each colon, and that quotes and brackets close."
    return LineError(index + 1, f"this is not valid YAML ({error.problem}). {remedy}")


@dataclass(slots=True)
class _Builder:
    events: Iterator[Any]
    anchors: dict[str, Node] = field(default_factory=dict)
    size: int = 0

    def build(self, event: Any, depth: int) -> Node:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise LineError(line, f"*{event.anchor} refers to no finished &{event.anchor} above it.")
            node = self.anchors[str(event.anchor)]
            self._count(node.size, line)
            return node
        if event.tag:
            raise LineError(line, "YAML tags are not used in settings. Put text that begins with '!' in quotes.")
        if depth > MAX_DEPTH:
            raise LineError(line, f"the settings are nested more than {MAX_DEPTH} deep. Check the brackets.")
        size_before = self.size
        self._count(1, line)
        if isinstance(event, yaml.ScalarEvent):
            node = Node(line, event.value, quoted=bool(event.style))
        else:
            children = []
            while not isinstance(child := next(self.events), yaml.CollectionEndEvent):
                children.append(self.build(child, depth + 1))
            value = _mapping(children) if isinstance(event, yaml.MappingStartEvent) else children
            node = Node(line, value, size=self.size - size_before)
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def _count(self, size: int, line: int) -> None:
        self.size += size
        if self.size > MAX_VALUES:
            raise LineError(line, f"the settings hold more than {MAX_VALUES:,} values, with aliases expanded.")


def _mapping(children: list[Node]) -> dict[str, Node]:
    entries: dict[str, Node] = {}
    for key, value in zip(children[::2], children[1::2], strict=True):
        if not isinstance(key.value, str):
            raise LineError(key.line, "a key must be a name, not a list or a section.")
        if key.value in entries:
            first = entries[key.value].line
            raise LineError(key.line, f"duplicate key {key.value!r}, already given on line {first}. Keep one.")
        entries[key.value] = replace(value, line=key.line)
    if merge := entries.pop("<<", None):
        for base in merge.value if isinstance(merge.value, list) else [merge]:
            if not isinstance(base.value, dict):
                raise LineError(merge.line, "'<<' must be followed by the alias of a section, such as *feeder.")
            entries = base.value | entries
    return entries
