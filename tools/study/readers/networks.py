"""Networks from published cases and from users' files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from drivers.errors import InputError, LimitError
from drivers.files import File
from drivers.tables.workbook import ZIP_START, Workbook
from tools.study.examples import resolve
from tools.study.readers import named_cases
from tools.study.readers.common import finished
from tools.study.readers.matpower import network_of, read_matrices
from tools.study.solver.network import Network

_LARGEST_BYTES = 200_000_000


def load_network(source: str | Path, slack: Sequence[str] = ()) -> Network:
    """A case or example by name, pandapower JSON or Excel, MATPOWER .m or .mat, or PSS/E .raw. Raises InputError.

    `slack` is as in `finished`. For a pandapower network in memory, see `pandapower_tables.from_pandapower`.
    """
    path = resolve(source)
    if not path.is_file() and (path.suffix or len(path.parts) != 1):
        raise InputError(f"{source} is a folder. Name a file in it." if path.is_dir() else f"{source}: no such file.")
    if path.is_file() and path.stat().st_size > _LARGEST_BYTES:
        raise InputError(f"{path} is larger than {_LARGEST_BYTES // 10**6} MB. Save it without results or profiles.")
    if path.suffix.lower() in (".sav", ".rawx"):
        raise InputError(f"{path}: of PSS/E's formats, only .raw is read. Save the case as Power Flow Raw Data.")
    if file := matpower_file(source):
        return network_of(read_matrices(file), path.name, slack)
    if is_psse(source):
        from tools.study.readers.psse import read_psse

        return read_psse(path, slack)
    if path.is_file():
        _check_if_workbook(path)
    elif is_corrected(source):
        published = network_of(read_matrices(named_cases.published_files()[path.name.casefold()]), path.name)
        return finished(named_cases.with_names_of(_through_pandapower(path), published), slack)
    network = _through_pandapower(path, slack)
    unchecked = not path.is_file() and path.name.casefold() in named_cases.UNCHECKED
    return replace(network, notes=(*network.notes, named_cases.UNCHECKED_NOTE)) if unchecked else network


def matpower_file(source: str | Path) -> Path | None:
    """The file of a source that is read as MATPOWER's, with its own names."""
    path = resolve(source)
    if path.is_file():
        return path if path.suffix.lower() in (".m", ".mat") else None
    name = path.name.casefold()
    is_known = name in named_cases.EXACT_COPIES + named_cases.CORRECTED + named_cases.UNCHECKED
    return None if is_known or not name.startswith("case") else named_cases.published_files().get(name)


def is_psse(source: str | Path) -> bool:
    return Path(source).suffix.lower() == ".raw"


def is_corrected(source: str | Path) -> bool:
    """Whether it is a case with MATPOWER's data under pandapower's names."""
    return not Path(source).is_file() and str(source).casefold() in named_cases.CORRECTED


def _through_pandapower(path: Path, slack: Sequence[str] = ()) -> Network:
    # Importing pandapower takes seconds, which other files are spared.
    from tools.study.readers.pandapower_files import read_pandapower
    from tools.study.readers.pandapower_tables import from_pandapower

    return from_pandapower(read_pandapower(path), path.name, slack)


def _check_if_workbook(path: Path) -> None:
    """pandas would hold every blank cell. Any other fault is left to pandapower's reader, which knows the remedy."""
    try:
        if (file := File(path)).head.startswith(ZIP_START):
            Workbook(file, lambda _: None, "Save the network with pandapower's to_json.").check_whole()
    except LimitError as error:
        raise InputError(f"{path}: {error}") from None
    except InputError:
        return
