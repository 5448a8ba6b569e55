"""Shorthand that only a table's other headings explain, spelt out."""

import re
from collections.abc import Sequence

from drivers.naming import words_of

# What a heading's words become, if the table has the first pattern and lacks the second.
_RULES = [
    (re.compile(has, re.MULTILINE), re.compile(lacks or "(?!)", re.MULTILINE), re.compile(old), new)
    for has, lacks, old, new in (
        # A micro-PMU's voltages are L1 to L3, and its currents C1 to C3.
        (r"\bc[123] ?(?:mag|ang)", "", r"\bl([123]) ?(mag|ang)", r"voltage l\1 \2"),
        (r"\bc[123] ?(?:mag|ang)", "", r"\bc([123]) ?(mag|ang)", r"current l\1 \2"),
        # openPDC numbers its phasors: PM1:V and PA1:VH.
        (r"\bpa\d+ [vi]h$", "", r"\bpm(\d+) ([vi])$", r"\2 magnitude phasor\1"),
        (r"\bpa\d+ [vi]h$", "", r"\bpa(\d+) ([vi])h$", r"\2 angle phasor\1"),
        # VP_M and VP_A, or Vm and Va.
        (r"\b[vui]\w{0,3} m$", r"\b[vui]\w{0,3} b$", r"\b([vui]\w{0,3}) m$", r"\1 magnitude"),
        (r"\b[vui]\w{0,3} m$", r"\b[vui]\w{0,3} b$", r"\b([vui]\w{0,3}) a$", r"\1 angle"),
        (r"\bvm\b", r"\b[vi]b", r"\b([vi])a\b(?! k?[va]$)", r"\1 angle"),
        (r"\bvm\b", r"\b[vi]b|\b[vi] re\b", r"^im\b", "current magnitude"),
        # Among V, W and Hz, the A is a current and the VA a power.
        (
            r"^[vu](?:[ l123ar]|olt|$)",
            r"^b\b|^i|\b(?:current|amps)",
            r"^a ?([123ryb]|l[123]|n)?(?= (?:rms|avg|m..)$|$)",
            r"i\1 (A)",
        ),
        (
            r"(?:^| )w(?:atts?|[123])?(?: tot\w*)?$",
            r"\bvb",
            r"^(?!.*\b(?:k?v|deg|rad|ang\w*|mag\w*)\b)(.*)\bva([123]?)\b(.*)",
            r"\1s\2\3 (VA)",
        ),
    )
]
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")


def spelt_out(names: Sequence[str]) -> list[str]:
    """A name that no rule touches stays as it is."""
    units = [found[0] if (found := _UNIT.search(name)) else "" for name in names]
    plain = [" ".join(words_of(name.removesuffix(unit))) for name, unit in zip(names, units, strict=True)]
    table, texts = "\n".join(plain), plain
    for has, lacks, old, new in _RULES:
        if has.search(table) and not lacks.search(table):
            # A rule that gives a unit is for headings without one.
            texts = [
                text if unit and "(" in new else old.sub(new, text) for text, unit in zip(texts, units, strict=True)
            ]
    return [
        name if text == before else text + unit
        for name, before, text, unit in zip(names, plain, texts, units, strict=True)
    ]
