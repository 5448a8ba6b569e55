"""Shows a study's result as JSON, as CSV, or as the words and tables of its report, and offers its example."""

import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import msgspec
import numpy as np

from tools.cli.number_type import NumberRange
from tools.cli.output import json_lines, note, write_lines
from tools.cli.study.csv_tables import Json, Rows, csv_text
from tools.cli.study.options import Command, table
from tools.pages.page import Page, Table, Verdict, write_page
from tools.study.examples import write_examples
from tools.text import printable

if TYPE_CHECKING:
    from tools.study.solver.base_case import BaseCase
    from tools.study.solver.network import Network

_WIDTH = 118


def show(
    result: object,
    page: Page,
    rows: Callable[[Json], Rows],
    output_format: str,
    report: Path | None,
    base: "BaseCase | None" = None,
) -> None:
    """`rows` makes the CSV's table from the JSON."""
    # The report comes first, since a reader that goes away ends the command.
    if report:
        write_page(report, page)
        note(f"Wrote {report}")
    if output_format == "table":
        write_lines(_lines(page))
        return
    summary = {"level": page.verdict.level, "headline": page.verdict.headline, "details": page.verdict.details}
    data = _as_json(result) | ({"base_case": _as_json(base)} if base else {}) | {"summary": summary}
    notes = [page.subtitle, *data.get("assumptions", data)["notes"]]
    write_lines(csv_text(rows(data), summary, notes) if output_format == "csv" else json_lines([data]))


def framed(page: Page, network: "Network", base: "BaseCase", *, tells_violations: bool = False) -> Page:
    """With the state of the base case, and what the model leaves out."""
    from tools.study.pv.framing import with_base_case, with_notes

    return with_notes(with_base_case(page, base, tells_violations=tells_violations), network.notes, network.warnings)


def _as_json(result: object) -> dict[str, Any]:
    """From dicts, dataclasses, structs and numpy values, with None for NaN and infinity."""

    def plain(value: object) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        raise NotImplementedError(type(value))

    return msgspec.json.decode(msgspec.json.encode(result, enc_hook=plain), type=dict)


def nominal_kv_option(default: str) -> Callable[[Command], Command]:
    text = f"The bus's nominal voltage, line to line.  [default: {default}]"
    return click.option("--nominal-kv", type=NumberRange(0.001, 2000), metavar="KV", help=text)


def example_option(*names: str) -> Callable[[Command], Command]:
    def write(context: click.Context, _option: click.Parameter, folder: Any) -> None:
        if folder is not None:
            note(f"Wrote {' and '.join(map(str, write_examples(folder, *names)))}")
            context.exit()

    return click.option(
        "--write-example",
        type=click.Path(file_okay=False, path_type=Path),
        metavar="FOLDER",
        callback=write,
        is_eager=True,
        expose_value=False,
        help="Write a copy of the example to edit, and stop.",
    )


def _lines(page: Page) -> Iterator[str]:
    """The verdict comes last, where it stays on the screen."""
    yield from _wrapped(f"{page.title}. {page.subtitle}")
    for section in page.sections:
        if blocks := [block for block in section.blocks if isinstance(block, Table | str)]:
            yield from ("", printable(section.title), "=" * len(section.title))
        for block in blocks:
            yield from _wrapped(block) if isinstance(block, str) else _table(block)
    yield from _verdict(page.verdict)


def _table(block: Table) -> Iterator[str]:
    rows = [[cell if isinstance(cell, str) else cell.text for cell in row] for row in block.rows]
    yield ""
    yield from _wrapped(f"{block.title}. {block.note}" if block.note else block.title)
    yield from table(block.columns, rows, [at for at in range(len(block.columns)) if at not in block.numeric])


def _verdict(verdict: Verdict) -> Iterator[str]:
    yield ""
    for text in (verdict.headline, *verdict.details):
        yield from _wrapped(text)


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(printable(text), _WIDTH, break_on_hyphens=False)
