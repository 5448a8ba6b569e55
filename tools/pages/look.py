"""The palette and the charts' template. A figure is a plain dict in plotly's JSON form: `data` and `layout`.

What is normal is grey. Amber and red are kept for what needs attention, and always come with a word or a shape.
"""

from collections.abc import Mapping
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal

import numpy as np

from drivers.errors import MissingExtraError

Figure = dict[str, Any]
Trace = dict[str, Any]
Level = Literal["normal", "unknown", "warning", "critical"]

# page.css has the same colours under the same names.
INK = "#1f2933"
MUTED = "#5f6b78"
FAINT = "#9aa5b1"
RULE = "#dde1e6"
GROUND = "#f2f4f6"
PAPER = "#ffffff"
WARNING = "#a85f00"
CRITICAL = "#c0262d"
BAND = "rgba(95,107,120,0.18)"  # an interval about a line
LEVEL_COLOURS: dict[Level, str] = {"normal": INK, "unknown": MUTED, "warning": WARNING, "critical": CRITICAL}
HEAT = [[0, "#f4f5f7"], [0.5, FAINT], [1, INK]]  # a colour scale
FONT = '"Segoe UI", Roboto, "Helvetica Neue", Arial, sans-serif'

# Cool and quiet, so that none of them reads as an alarm.
_SERIES_COLOURS = (INK, "#3d74a8", "#3f8f88", "#8469a9", "#7f9559", "#7b8794", "#6fa8cf")
_SERIES_DASHES = ("solid", "dash", "dot", "dashdot", "longdash", "longdashdot")
_AXIS = {
    "automargin": True,
    "gridcolor": "#eef0f3",
    "linecolor": RULE,
    "zeroline": False,
    "exponentformat": "none",
    "separatethousands": True,
    "title": {"standoff": 8, "font": {"size": 12}},
}
TEMPLATE = {
    "layout": {
        "font": {"family": FONT, "size": 12, "color": MUTED},
        "colorway": list(_SERIES_COLOURS),
        "paper_bgcolor": PAPER,
        "plot_bgcolor": PAPER,
        "margin": {"l": 56, "r": 12, "t": 28, "b": 40},
        "xaxis": _AXIS | {"showline": True, "ticks": "outside", "ticklen": 4, "tickcolor": RULE},
        "yaxis": _AXIS | {"ticklabelstandoff": 5},
        "legend": {"orientation": "h", "x": 0, "y": 1.03, "yanchor": "bottom", "traceorder": "normal"},
        "hovermode": "closest",
        "hoverlabel": {"bgcolor": PAPER, "bordercolor": FAINT, "font": {"family": FONT, "color": INK}, "align": "left"},
        "annotationdefaults": {"showarrow": False, "font": {"size": 11}},
        "modebar": {"bgcolor": PAPER, "color": FAINT, "activecolor": INK},
    },
    "data": {"scatter": [{"line": {"width": 1.5}}]},
}
# The buttons are listed, since plotly's own set has one that uploads the chart.
CONFIG = {
    "responsive": True,
    "displaylogo": False,
    "showTips": False,
    "modeBarButtons": [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
}

_MARKUP = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "\n": "<br>"})


def series_line(index: int) -> dict[str, Any]:
    """The `line` of one of several curves in a chart. They differ in dash as well as in colour."""
    return {"color": _SERIES_COLOURS[index % len(_SERIES_COLOURS)], "dash": _SERIES_DASHES[index % len(_SERIES_DASHES)]}


def axis(title: str, **more: Any) -> dict[str, Any]:
    """An axis with a title, which should end in its unit: `axis("Voltage (kV)", rangemode="tozero")`."""
    return {"title": {"text": title}, **more}


def for_browser(figure: Figure) -> Figure:
    """A figure as `Plotly.react(element, figure)` takes it: with the template and the buttons, and its text escaped.

    Every string stays text, and a newline breaks a line. The one exception is `hovertemplate`, which is markup: never
    put a name in it, but refer to one with `%{text}` or `%{fullData.name}`. Arrays become lists, and NaN None.
    """
    layout = _plain(figure.get("layout", {})) | {"template": TEMPLATE}
    return {"data": _plain(figure["data"]), "layout": layout, "config": CONFIG}


def stylesheet() -> str:
    return files(__package__).joinpath("page.css").read_text(encoding="utf-8")


def plotly_path(feature: str = "A report") -> Path:
    """The installed plotly.min.js. Call it before long work, to tell at once that the extra is missing."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise MissingExtraError(feature, "laptop")
    return Path(spec.origin).with_name("package_data") / "plotly.min.js"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, str):
        return value.encode(errors="replace").decode().translate(_MARKUP)
    if isinstance(value, float):
        return value if value - value == 0 else None
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {key: item if key == "hovertemplate" else _plain(item) for key, item in value.items()}
    return value
