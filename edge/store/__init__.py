"""The SQLite file that is both history and outbox."""

import importlib
import sys

# sqlite-utils loads pandas wherever it is installed, to name one column type. That would cost the daemon 35 MiB.
if "pandas" not in sys.modules:
    sys.modules["pandas"] = None  # type: ignore[assignment]  # which makes importing it fail
    try:
        importlib.import_module("sqlite_utils")
    finally:
        del sys.modules["pandas"]
