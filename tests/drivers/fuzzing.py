"""Damaged recordings must be read or refused. For a long run: python -m tests.drivers.fuzzing SECONDS [SEED]"""

import random
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from tests.drivers import reading
from tests.drivers.captures import test_captures as captures
from tests.drivers.comtrade import test_phasors as phasors
from tests.drivers.comtrade.writing import cff, channel, config, data
from tests.drivers.tables import test_workbooks as workbooks

TOKENS = [b"", b",", b"\n", b"0", b"-1", b"1e38", b"1e-300", b"9" * 12, b"nan", b"\xff" * 4, b"\0" * 4, b"\xb2", b'"']


@cache
def seeds():
    """By kind, the files of a sound recording."""
    waves = phasors.waves(phasors.SIX, np.arange(60) / 600).round().astype(int).tolist()
    stamps = [round(n * 1e6 / 600) for n in range(60)]
    pairs = [channel("S:V1", "kV", side="S"), channel("S:V1 angle", "deg"), channel("I re", "A"), channel("I im", "A")]

    def waveforms(form, rates):
        return config(phasors.PLAIN, year="2013", form=form, rates=rates).encode(), data(
            waves, form=form, stamps=stamps
        )

    def table(headings, start):
        return f"time,{headings}\n".encode() + b"".join(b"%d,22.5,8\n" % (start + n) for n in range(9))

    rates = [(600, 30), (600, 60)]
    return {
        "ASCII": dict(zip(("a.cfg", "a.dat"), waveforms("ASCII", rates), strict=True)),
        "BINARY": dict(zip(("a.cfg", "a.dat"), waveforms("BINARY", []), strict=True)),
        "CFF": {"a.cff": cff(waveforms("FLOAT32", rates)[0].decode(), waveforms("FLOAT32", rates)[1], "FLOAT32")},
        "phasors": {"a.cff": cff(config(pairs, statuses=["S:DTVLD"]), data([[12, 3, 200, -9]] * 6))},
        "pcap": {"a": captures.pcap(captures.PACKETS[:12] + captures.fragments(4)[:9])},
        "pcapng": {"a": captures.pcapng(captures.fragments(6)[:9] + captures.PACKETS[:12])},
        "raw": {"a": b"".join(captures.FRAMES[:5] + captures.OTHERS["in step"][:5])},
        "tables": {"a.csv": table("v_kv,p_mw", 0), "b.csv": table("v_kv,p_mw", 6), "c.csv": table("q_mvar,x", 3)},
        "xlsx": {"a.xlsx": workbooks.parts_of(workbooks.workbook(Data=workbooks.PLAIN))[workbooks.SHEET]},
    }


@cache
def _other_parts():
    return workbooks.parts_of(workbooks.workbook(Data=workbooks.PLAIN))


def attempt(folder, files):
    """Reads the files as decode would and as analyze would. Anything but an InputError is a fault."""
    for name, content in files.items():
        is_sheet = name.endswith(".xlsx")
        (folder / name).write_bytes(
            workbooks.zipped(_other_parts() | {workbooks.SHEET: content}) if is_sheet else content
        )
    paths = [folder / name for name in files]
    read = False
    with suppress(InputError):
        for block in reading.read_recording(paths, reading.RecordingOptions(as_recorded=True), lambda _: None):
            assert all(len(r.valid) == len(r.analogs) == len(block) > 0 for r in block.stations)
        read = True
    with suppress(InputError):
        reading.measure(*paths)
    return read


def damaged(files, rng):
    name = rng.choice(sorted(files))
    content = files[name]
    for _ in range(rng.randint(1, 4)):
        at = rng.randint(0, min(len(content), rng.choice([400, 10**6])))
        insert = rng.choice([rng.choice(TOKENS), rng.randbytes(1), content[rng.randint(0, at) :][:40]])
        content = content[:at] + insert + content[at + rng.choice([0, 1, len(insert), len(insert), 9, 10**6]) :]
    return files | {name: content}


if __name__ == "__main__":
    warnings.simplefilter("error", RuntimeWarning)
    rng, end_s, runs = random.Random(" ".join(sys.argv[2:])), time.monotonic() + float(sys.argv[1]), 0
    folder = Path(tempfile.mkdtemp())
    print(f"The last input stays in {folder}")
    while time.monotonic() < end_s:
        attempt(folder, damaged(rng.choice(list(seeds().values())), rng))
        runs += 1
    print(f"{runs:,} inputs and no fault")
