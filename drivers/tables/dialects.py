"""Shorthand that only a table's other headings explain, spelt out."""

import re
from collections.abc import Sequence

from drivers.naming import words_of

_OF_IEC_61850 = r"\b(?:phv|pnv|ppv) ?phs? ?[abc]"
_OF_OBIS = r"^(?:1 [01] )?32 7(?: 0)?(?: 255)?$"
_OBIS = {1: "total active power import", 2: "total active power export", 14: "frequency"}
_OBIS |= {3: "total reactive power import", 4: "total reactive power export"}
_OBIS |= {11 + 20 * n + k: f"{quantity} l{n}" for n in (1, 2, 3) for k, quantity in enumerate(("current", "voltage"))}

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
        # openHistorian ends its tags with the kind of signal.
        (r"\b[vi]ph[ma]$", "", r"\b([vi])phm$", r"\1 magnitude"),
        (r"\b[vi]ph[ma]$", "", r"\b([vi])pha$", r"\1 angle"),
        # IEC 61850 and SunSpec: MMXU1.PhV.phsA.cVal.mag.f, PPVphAB and AphA.
        (_OF_IEC_61850, "", r" (?:inst )?(?:c ?val )?(mag|ang)(?: [fi])?$", r" \1"),
        (_OF_IEC_61850, "", r"\b(?:phv|pnv|ppv) ?phs? ?([abc]{1,2})\b", r"voltage \1"),
        (_OF_IEC_61850, "", r"\ba ?phs? ?([abc])\b", r"current \1"),
        (_OF_IEC_61850, "", r"\b(w|va|var|pf) ?phs? ?([abc])\b", r"\1 phase \2"),
        # OBIS codes of present values, as smart meters give them.
        *((_OF_OBIS, "", rf"^(?:1 [01] )?{code} 7(?: 0)?(?: 255)?$", words) for code, words in _OBIS.items()),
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
_SIGNED = re.compile(r"^(?!\w*(?:ind|cap))([PQ]\w{0,8}) ?([-+])(?=$|[ (\[])")


def spelt_out(names: Sequence[str]) -> list[str]:
    """A name that no rule touches stays as it is."""
    names = _with_directions(names)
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


def _with_directions(names: Sequence[str]) -> Sequence[str]:
    """P+ beside P- is the import. Alone, or beside P0, it may be the positive sequence."""
    signs = {match.group(1, 2) for match in map(_SIGNED.match, names) if match}
    if not any((stem, "+") in signs for stem, sign in signs if sign == "-") or any(n[:2] == "P0" for n in names):
        return names
    return [_SIGNED.sub(lambda m: f"{m[1]} {'import' if m[2] == '+' else 'export'} ", name) for name in names]
