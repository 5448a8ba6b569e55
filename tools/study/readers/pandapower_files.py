"""pandapower's bundled cases, and its JSON and Excel files.

Its JSON format names Python modules and classes, which its loader imports and calls, and a table may be a path that
it then opens. It checks a class only after importing the module, and resolves any function. So a file is reduced to
plain tables before the loader sees it.
"""

import difflib
import inspect
import io
import json
from pathlib import Path
from typing import Any

import pandapower
import pandapower.networks
import pandas as pd
from pandapower.file_io import from_json_dict
from pandapower.io_utils import from_dict_of_dfs

from drivers.errors import InputError
from tools.study.readers.named_cases import published_files
from tools.study.readers.pandapower_tables import quietly

_FORMATS = "pandapower JSON (.json) or Excel (.xlsx), MATPOWER (.m, .mat), or PSS/E (.raw)"
_TABLE_OPTIONS = (
    "orient",
    "dtype",
    "index_name",
    "column_name",
    "is_multiindex",
    "is_multicolumn",
    "index_names",
    "column_names",
)
_CONTROLLER_COLUMNS = ("object", "in_service", "order", "level", "initial_run", "recycle")
_OBJECT_COLUMNS = ("object", "recycle", "q_max_characteristic", "q_min_characteristic")  # JSON within an Excel cell


def read_pandapower(source: str | Path) -> Any:
    """The pandapowerNet of a file or a bundled case. Controllers and other objects in a file become None."""
    path = Path(source)
    with quietly():
        if not path.is_file():
            return _bundled(str(source))
        content = path.read_bytes()
        try:
            if content.startswith(b"PK"):
                return _from_excel(content)
            if path.suffix.lower() == ".json" or content.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
                return _from_json(content)
        except Exception as error:  # the loaders raise whatever their parts do
            raise InputError(
                f"{path} is not a network as pandapower's to_json or to_excel saves it ({error}). Save it again."
            ) from error
    if path.suffix.lower() in (".p", ".pkl", ".pickle"):
        raise InputError(f"{path}: a pickle can run any code, so it is not opened. Save it with pandapower's to_json.")
    raise InputError(f"{path} is in no known format. Give {_FORMATS}.")


def _bundled(name: str) -> Any:
    cases = {
        key.casefold(): function
        for key, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks.")
        and not key.startswith("_")
        and all(
            each.default is not each.empty or each.kind is each.VAR_KEYWORD
            for each in inspect.signature(function).parameters.values()
        )
    }
    if name.casefold() not in cases:
        close = difflib.get_close_matches(name.casefold(), {*cases, *published_files()}, 4) or ["case14", "case118"]
        raise InputError(
            f"{name} is neither a file nor a bundled case, such as {', '.join(close)}. A file is {_FORMATS}."
        )
    return cases[name.casefold()]()


def _from_json(content: bytes) -> Any:
    try:
        document = json.loads(content)
    except UnicodeDecodeError:
        document = json.loads(content.decode("cp1252"))
    if isinstance(document, dict) and document.get("_class") == "pandapowerNet":
        document = document["_object"]
        document = json.loads(document) if isinstance(document, str) else document
    if not isinstance(document, dict) or "bus" not in document:
        raise ValueError("it has no table of buses")
    plain = {key: _plain(value) for key, value in document.items() if not key.startswith(("res_", "_"))}
    tables = {key: value for key, value in plain.items() if value is not None}
    if isinstance(tables["bus"], dict) and "_class" not in tables["bus"]:  # before version 1.6, a table is its columns
        return _converted(from_json_dict(tables))
    safe = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": tables}
    return _converted(pandapower.from_json_string(json.dumps(safe), convert=False))


def _converted(net: Any) -> Any:
    """To the format of the installed version. Its converter would look into the objects, which are gone."""
    aside = {key: net[key] for key in ("controller", "characteristic") if isinstance(net.get(key), pd.DataFrame)}
    net.update(dict.fromkeys(aside, pd.DataFrame(columns=_CONTROLLER_COLUMNS)))
    pandapower.convert_format(net, drop_invalid_geodata=True)
    net.update(aside)
    return net


def _plain(value: Any) -> Any:
    """The same data with tables and numbers as the only objects."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "_module" not in value and "_class" not in value:
        return {key: _plain(item) for key, item in value.items()}
    if value.get("_class") == "DataFrame":
        options = {key: _plain(value[key]) for key in _TABLE_OPTIONS if key in value}
        cells = json.dumps(_plain(json.loads(value["_object"])))
        return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": cells, **options}
    if value.get("_module") == "numpy" and isinstance(number := value.get("_object"), int | float | str):
        return (
            json.loads(number.lower().replace("nan", "NaN").replace("inf", "Infinity"))
            if isinstance(number, str)
            else number
        )
    return None


def _from_excel(content: bytes) -> Any:
    sheets = pd.read_excel(io.BytesIO(content), sheet_name=None, index_col=0, engine="openpyxl")
    if "bus" not in sheets:
        raise ValueError("it has no sheet named bus")
    for name, sheet in sheets.items():
        sheets[name] = sheet = sheet[sheet.index.notna()].copy()  # rows that were cleared
        for column in set(_OBJECT_COLUMNS) & set(sheet.columns):
            sheet[column] = "null"
        if "geo" in sheet:
            sheet["geo"] = None
    return _converted(from_dict_of_dfs(sheets))
