"""MATLAB's arithmetic and indexing on matrices of numbers, within a limit of work."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[Any]  # always of two dimensions; floats, or booleans from a comparison
Subscript = Matrix | None  # None is a colon

MAX_COMPUTED = 50_000_000  # numbers, over all of a file's statements

_OPERATORS: dict[str, Callable[[Matrix, Matrix], Matrix]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "~=": np.not_equal,
    "&": np.logical_and,
    "&&": np.logical_and,
    "|": np.logical_or,
    "||": np.logical_or,
}
_ELEMENTWISE: dict[str, Callable[[Matrix], Matrix]] = {
    **{name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan")},
    **{name: getattr(np, name) for name in ("floor", "ceil", "isinf", "isnan", "deg2rad", "rad2deg")},
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
FUNCTIONS = {*_ELEMENTWISE, "find", "size", "length", "zeros", "ones", "sum"}


def matrix(value: object) -> Matrix:
    if isinstance(value, str | list):
        raise ValueError("text is no number")
    return np.atleast_2d(np.asarray(value, dtype=float))


class Arithmetic:
    """Each method raises ValueError for what MATLAB would refuse, or would give another meaning."""

    def __init__(self) -> None:
        self._computed = 0.0

    def spend(self, *shape: float) -> None:
        """Comes before an array of this shape is made."""
        self._computed += float(np.prod(np.maximum(shape, 1), dtype=float))
        if not self._computed <= MAX_COMPUTED:
            raise ValueError(f"the file computes more than {MAX_COMPUTED:,} numbers")

    def combine(self, operator: str, left: Matrix, right: Matrix) -> Matrix:
        scalars = left.size == 1, right.size == 1
        if not {"*": any(scalars), "/": scalars[1], "^": all(scalars)}.get(operator, True):
            raise ValueError(f"{operator} between matrices is linear algebra")
        self.spend(*np.broadcast_shapes(left.shape, right.shape))
        return _OPERATORS[operator.removeprefix(".")](matrix(left), matrix(right))

    def span(self, first: Matrix, step: Matrix, last: Matrix) -> Matrix:
        start, by, stop = (np.float64(each.item()) for each in (first, step, last))
        self.spend(count := np.floor((stop - start) / by + 1e-10) + 1)
        return matrix(start + by * np.arange(max(count, 0)))

    def join(self, rows: Sequence[Sequence[Matrix]]) -> Matrix:
        self.spend(sum(part.size for row in rows for part in row))
        joined = [np.hstack(parts) for row in rows if (parts := [part for part in row if part.size])]
        for number, row in enumerate(joined, 1):
            if row.shape[1] != joined[0].shape[1]:
                raise ValueError(f"it has {row.shape[1]} values in row {number}, and {joined[0].shape[1]} in the first")
        return np.vstack(joined) if joined else np.zeros((0, 0))

    def call(self, name: str, arguments: Sequence[Matrix]) -> Matrix:
        self.spend(sum(each.size for each in arguments))
        match name, arguments:
            case "zeros" | "ones", [_] | [_, _]:
                shape = np.resize(np.hstack(arguments), 2)
                self.spend(*shape)
                return np.full(shape.astype(int), float(name == "ones"))
            case "size", [value]:
                return matrix(value.shape)
            case "size", [value, axis] if axis.item() in (1, 2):
                return matrix(value.shape[int(axis.item()) - 1])
            case "length", [value]:
                return matrix(max(value.shape) if value.size else 0)
            case "sum", [value]:
                return matrix(value.sum(axis=int(len(value) == 1)))
            case "find", [value]:
                found = matrix(np.flatnonzero(value.T) + 1)
                return found if len(value) == 1 else found.T
            case _, [value] if name in _ELEMENTWISE:
                return _ELEMENTWISE[name](matrix(value))
        raise ValueError(f"{name} does not take these arguments")

    def part(self, whole: Matrix, subscripts: Sequence[Subscript]) -> Matrix:
        rows, columns = _places(whole, subscripts)
        self.spend(len(rows), len(columns))
        return whole[np.ix_(rows, columns)]

    def with_part(self, whole: Matrix, subscripts: Sequence[Subscript], value: Matrix) -> Matrix:
        """Changes `whole` in place, unless it must grow or shrink."""
        places = _places(whole, subscripts)
        self.spend(*map(len, places))
        if value.shape == (0, 0):
            self.spend(whole.size)
            if len(places[1]) == whole.shape[1]:
                return np.delete(whole, places[0], axis=0)
            if len(places[0]) == whole.shape[0]:
                return np.delete(whole, places[1], axis=1)
            raise ValueError("only whole rows or columns can be deleted")
        shape = [max(size, int(each.max(initial=-1)) + 1) for size, each in zip(whole.shape, places, strict=True)]
        if tuple(shape) != whole.shape or whole.dtype == bool:
            self.spend(*shape)
            whole = np.pad(matrix(whole), [(0, new - old) for new, old in zip(shape, whole.shape, strict=True)])
        wanted = tuple(map(len, places))
        if value.size != 1 and value.shape != wanted and not (1 in wanted and value.shape == wanted[::-1]):
            raise ValueError("its two sides differ in size")
        whole[np.ix_(*places)] = value if value.size == 1 else value.reshape(wanted)
        return whole


def _places(whole: Matrix, subscripts: Sequence[Subscript]) -> list[NDArray[np.intp]]:
    """Rows and columns, from 0."""
    if len(subscripts) == 1 and 1 in whole.shape and subscripts[0] is not None:
        subscripts = [None, *subscripts] if len(whole) == 1 else [*subscripts, None]
    if len(subscripts) != 2:
        raise ValueError("a matrix needs a row and a column")
    places = []
    for size, subscript in zip(whole.shape, subscripts, strict=True):
        if subscript is None:
            places.append(np.arange(size))
        elif subscript.dtype == bool:
            places.append(np.flatnonzero(subscript.T))
        elif ((subscript >= 1) & (subscript <= MAX_COMPUTED) & (subscript % 1 == 0)).all():
            places.append(subscript.T.ravel().astype(np.intp) - 1)
        else:
            raise ValueError("an index is a whole number from 1")
    return places
