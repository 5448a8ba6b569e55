"""The type of an option that takes a number."""

import math
from typing import Any

import click


class NumberRange(click.FloatRange):
    """click's own range lets NaN through, since no comparison with it is true."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number: float = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail("give a number.", param, ctx)
        return number
