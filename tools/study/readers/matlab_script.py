"""The variables that a MATLAB .m file assigns, worked out without running it.

It knows matrices, arithmetic, indexing and `if`, which is what case files use to convert their units. It has no loops
and calls nothing, and any other statement is refused: skipping one could leave the data in other units.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from drivers.errors import InputError
from tools.study.readers.matlab_names import CONSTANTS, INDEX_FUNCTIONS
from tools.study.readers.matlab_values import FUNCTIONS, Arithmetic, Matrix, Subscript, matrix

_Lazy = Callable[[], Any]  # so that a branch that is not taken is parsed, and not worked out

# No repeat gives back what it has matched, so that the time stays in proportion to the text, however malformed.
# A repeated group is atomic instead of possessive, which Python before 3.11.5, as in Debian 12, gets wrong.
_QUOTED = r"'[^'\n]*+'|\"[^\"\n]*+\""
_TEXT = r"(?>(?:'[^'\n]*+')+)|\"[^\"\n]*+\""  # a quote within it is doubled
_COMMENT = re.compile(rf"({_QUOTED})|(\.\.\.).*|[%#].*")
_BLANK = re.compile(r"(?>(?:[ \t\xa0]++|\.\.\.\n?)*)")
_FILLER = re.compile(
    rf"(?>(?:[\s;,]++|(?:disp|fprintf|warning|clc|clear|close|format)\b(?![ \t]*+[=.])(?>(?:{_QUOTED}|[^;\n])*))*)"
)
_NAME = r"[A-Za-z]\w*+(?>(?:\.[A-Za-z]\w*+)*)"
_NUMBER = r"(?>(?:\d++(?:\.(?![*/^]|\.\.)\d*+)?|\.\d++)(?:[eE][-+]?\d++)?)"
_CELLS = rf"\{{(?>(?:{_QUOTED}|[^}}'\"]++)*)\}}"
_PLAIN_MATRIX = r"\[(?>(?:[-+.\deE\s;,]++|Inf|inf|NaN|nan)*)\]"
_BY_PRECEDENCE = (r"\|\|", "&&", r"\|", "&", "[<>=~]=|[<>]", ":", "[-+]", r"\.?[*/]")
_KNOWN = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1, "false": 0} | CONSTANTS
_MAX_TERMS = 2_000_000


def read_script(text: str) -> dict[str, Any]:
    """By their full names, such as `mpc.bus`. Cell arrays keep only their texts. Raises InputError."""
    script = _Script("\n".join(_without_comments(text.splitlines())))
    try:
        with np.errstate(all="ignore"):
            script.read()
    except (ValueError, IndexError, RecursionError) as error:
        reason = "it is nested too deeply" if isinstance(error, RecursionError) else error
        statement = script.text[script.start : script.start + 50].partition("\n")[0].strip()
        line = script.text.count("\n", 0, script.start) + 1
        raise InputError(
            f"line {line}: {statement!r} is not a plain assignment or simple arithmetic ({reason}), and no code is "
            "run. In MATPOWER, save the finished case with: savecase('plain.m', loadcase(…))"
        ) from None
    return script.variables


def _without_comments(lines: Iterable[str]) -> Iterator[str]:
    """Every line is kept, so that each keeps its number. Blocks of comment nest, as in MATLAB."""
    depth = 0
    for line in lines:
        mark = line.strip()
        depth += mark == "%{"
        yield "" if depth or not mark else _COMMENT.sub(lambda found: found[1] or found[2] or "", line)
        depth -= depth > 0 and mark == "%}"


def _plain_matrix(text: str) -> Matrix | None:
    """The quick way through a table of numbers."""
    lines = re.split(r"[;\n]", re.sub(r"\.\.\.\n?", " ", text[1:-1]))
    rows = [cells for line in lines if (cells := line.replace(",", " ").split())]
    try:
        return np.array(rows, dtype=float) if rows else np.zeros((0, 0))
    except ValueError:
        return None


class _Script:
    def __init__(self, text: str) -> None:
        self.text, self.start, self._at, self._steps = text, 0, 0, 0
        self.variables: dict[str, Any] = {}
        self._arithmetic = Arithmetic()
        self._ends: list[int] = []  # what `end` stands for, in each subscript that is being worked out

    def read(self) -> None:
        taken: list[bool | None] = []  # by open `if`: in its chosen branch, yet to choose, or None when past it
        is_in_function = False
        while self._begin_statement():
            live = all(taken)
            if self._take(r"function\b(?>(?:\.\.\.\n|[^\n])*)"):
                if is_in_function:
                    return  # a local function, which nothing calls
                is_in_function = True
            elif word := self._take(r"(?:if|elseif|else)\b"):
                condition = (lambda: 1) if word == "else" else self._expression()
                if word == "if":
                    taken.append(False if live else None)
                taken[-1] = _holds(condition()) if taken[-1] is False else None
            elif self._take(r"end(?:if|function)?\b"):
                del taken[-1:]
            elif self._take(r"return\b"):
                if live:
                    return
            elif not self._take(r"define_constants\b"):
                assign = self._assignment()
                self._expect(r"[;,\n]|\Z")
                if live:
                    assign()

    def _begin_statement(self) -> bool:
        self.start = self._at = _FILLER.match(self.text, self._at).end()  # type: ignore[union-attr]
        return self._at < len(self.text)

    def _take(self, pattern: str) -> str | None:
        at = _BLANK.match(self.text, self._at).end()  # type: ignore[union-attr]
        if found := re.compile(pattern).match(self.text, at):
            self._at, self._steps = found.end(), self._steps + 1
            if self._steps > _MAX_TERMS:
                raise ValueError(f"the file has more than {_MAX_TERMS:,} terms outside its plain matrices")
        return found[0] if found else None

    def _expect(self, pattern: str) -> str:
        if (found := self._take(pattern)) is None:
            rest = self.text[self._at : self._at + 20].strip().partition("\n")[0]
            raise ValueError(f"it is not understood from {rest!r}" if rest else "it is cut short")
        return found

    def _assignment(self) -> _Lazy:
        if listed := self._take(r"\[[\w\s,.~]*+\](?=\s*+=)"):
            self._expect("=")
            numbers = INDEX_FUNCTIONS[self._expect("|".join(INDEX_FUNCTIONS))].values()
            self._take(r"\(\)")
            names = re.findall(r"\w+|~", listed)
            return lambda: self.variables.update(zip(names, map(matrix, numbers), strict=False))
        name = self._expect(_NAME)
        subscripts = self._subscripts() if self._take(r"\(") else None
        self._expect("=")
        if re.fullmatch(r"\w+", name) and self._take(r"struct\b(?:\(\))?"):
            return lambda: None
        value = self._expression()

        def assign() -> None:
            new = value()
            if subscripts is not None:
                whole = matrix(self.variables.get(name, np.zeros((0, 0))))
                new = self._arithmetic.with_part(whole, self._worked_out(whole, subscripts), matrix(new))
            elif isinstance(new, np.ndarray):
                self._arithmetic.spend(new.size)
                new = new.copy()
            self.variables[name] = new

        return assign

    def _expression(self, level: int = 0, in_row: bool = False) -> _Lazy:
        """Within a row of a matrix, `1 -2` is two numbers, and `1 - 2` is one."""
        if level == len(_BY_PRECEDENCE):
            return self._signed(in_row)
        pattern = _BY_PRECEDENCE[level]
        if in_row and pattern == "[-+]":
            pattern = r"(?<!\s)[-+]|[-+](?=\s)"
        parts, operators = [self._expression(level + 1, in_row)], []
        while operator := self._take(pattern):
            operators.append(operator)
            parts.append(self._expression(level + 1, in_row))
        return self._chain(operators, parts)

    def _chain(self, operators: list[str], parts: list[_Lazy]) -> _Lazy:
        def result() -> Matrix:
            first, *others = (matrix(part()) for part in parts)
            if operators[0] == ":":
                step, last = others if len(others) > 1 else (matrix(1), *others)
                return self._arithmetic.span(first, step, last)
            for operator, other in zip(operators, others, strict=True):
                first = self._arithmetic.combine(operator, first, other)
            return first

        return result if operators else parts[0]

    def _signed(self, in_row: bool, exponent: bool = False) -> _Lazy:
        if sign := self._take("[-+~]"):
            operand = self._signed(in_row, exponent)
            return self._chain(["==" if sign == "~" else sign], [lambda: 0, operand])
        parts, operators = [self._operand(in_row)], []
        while not exponent and (operator := self._take(r"\.?\^")):
            operators.append(operator)
            parts.append(self._signed(in_row, exponent=True))
        power = self._chain(operators, parts)
        return (lambda: np.transpose(power())) if not exponent and self._take(r"(?<!\s)\.?'") else power

    def _operand(self, in_row: bool) -> _Lazy:
        if number := self._take(_NUMBER):
            return lambda: matrix(float(number))
        if quoted := self._take(f"{_TEXT}|{_CELLS}"):
            return lambda: [each[1:-1].replace("''", "'") for each in re.findall(_TEXT, quoted)]
        if self._take(r"\("):
            inner = self._expression()
            self._expect(r"\)")
            return inner
        before = self._at
        if (text := self._take(_PLAIN_MATRIX)) and (plain := _plain_matrix(text)) is not None:
            return lambda: plain
        self._at = before
        if self._take(r"\["):
            return self._rows()
        name = self._expect(_NAME)
        subscripts = self._subscripts() if self._take(r"(?<!\s)\(" if in_row else r"\(") else None
        return lambda: self._value(name, subscripts)

    def _rows(self) -> _Lazy:
        rows: list[list[_Lazy]] = [[]]
        while not self._take(r"\]"):
            if self._take(r"[;\n]"):
                rows.append([])
            elif not self._take(","):
                # Most cells are a lone number or name, which need not go down every level of precedence.
                lone = self._take(rf"(?:-?{_NUMBER}|{_NAME})(?=[ \t]*+[,;\n\]]|[ \t]++-?\w)")
                rows[-1].append(self._lone(lone) if lone else self._expression(in_row=True))
        return lambda: self._arithmetic.join([[matrix(cell()) for cell in row] for row in rows])

    def _lone(self, word: str) -> _Lazy:
        return lambda: self._value(word, None) if word[0].isalpha() else float(word)

    def _subscripts(self) -> list[_Lazy | None]:
        subscripts: list[_Lazy | None] = []
        while not subscripts or self._expect("[,)]") == ",":
            subscripts.append(None if self._take(r":(?=\s*+[,)])") else self._expression())
        return subscripts

    def _worked_out(self, whole: Matrix, subscripts: list[_Lazy | None]) -> list[Subscript]:
        found = []
        for axis, subscript in enumerate(subscripts[:3]):
            self._ends.append((*whole.shape, 1)[axis] if len(subscripts) > 1 else whole.size)
            found.append(None if subscript is None else _numeric(subscript()))
            self._ends.pop()
        return found

    def _value(self, name: str, subscripts: list[_Lazy | None] | None) -> Any:
        if name in self.variables:
            value = self.variables[name]
            if subscripts is None:
                return value
            return self._arithmetic.part(_numeric(value), self._worked_out(_numeric(value), subscripts))
        if subscripts is None and (name in _KNOWN or (name == "end" and self._ends)):
            return matrix(self._ends[-1] if name == "end" else _KNOWN[name])
        if subscripts and name in FUNCTIONS and None not in subscripts:
            return self._arithmetic.call(name, [matrix(each()) for each in subscripts if each])
        raise ValueError(f"{name} is unknown")


def _numeric(value: Any) -> Matrix:
    """Booleans stay so, since as subscripts they select."""
    return value if isinstance(value, np.ndarray) else matrix(value)


def _holds(condition: Any) -> bool:
    return bool(matrix(condition).size and matrix(condition).all())
