"""`nosepoint study`: a module per study.

A module must import without the `study` extra, so that --help works. It imports tools.study inside its command, and
this group turns a missing library into advice.
"""

from typing import Any

import click

from drivers.errors import MissingExtraError
from tools.cli.lazy_group import LazyGroup

# Each is the module tools.cli.study.<name>, with _ for -, which defines `command`.
STUDIES = {
    "pv": "Trace the P-V curve through its nose, and find the weak buses.",
    "qv": "Trace V-Q curves, and find reactive margins.",
    "outages": "Screen N-1 contingencies, and rank them by their margins.",
    "facts": "Choose, site and size an SVC or another reinforcement.",
    "compare": "Compare a measured Thévenin equivalent with the model's.",
    "critical-points": "Select the critical operating hours of a year.",
}
_EXTRA = {"dask", "distributed", "joblib", "openpyxl", "pandapower", "pandas", "plotly", "powerio", "rich", "scipy"}


class _Studies(LazyGroup):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except ModuleNotFoundError as error:
            if (error.name or "").partition(".")[0] in _EXTRA:
                raise MissingExtraError("nosepoint study", "study") from None
            raise


@click.group("study", cls=_Studies, package=__name__, summaries=STUDIES)
def command() -> None:
    """Network studies. Try: nosepoint study pv case14

    A NETWORK is a case of MATPOWER or pandapower by name, a pandapower JSON or Excel file, a MATPOWER .m or .mat file,
    or a PSS/E .raw file.
    """
