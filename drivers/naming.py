"""What the names and units of channels say about them. Where a name could mean two things, the answer is None."""

import re
import unicodedata

from drivers.samples import Phase, Quantity

_PHASES: dict[str, Phase] = {"a": "A", "b": "B", "c": "C", "n": "N", "1": "+", "2": "-", "0": "0"}
_CONDUCTORS: dict[str, Phase] = {
    **{"a": "A", "b": "B", "c": "C"},
    **{"l1": "A", "l2": "B", "l3": "C"},
    **{"r": "A", "s": "B", "t": "C"},
}
_LINE_PAIRS: dict[str, Phase] = {
    **{"ab": "A", "bc": "B", "ca": "C"},
    **{"12": "A", "23": "B", "31": "C"},
    **{"l1l2": "A", "l2l3": "B", "l3l1": "C"},
}
_SEQUENCES: dict[str, Phase] = {"pos": "+", "neg": "-", "zer": "0", "cer": "0"}

# VA, I1 and VAN; relays add the letter of a terminal, and PM for "phasor measurement": IAW, V1LPM.
_SYMBOL = re.compile(r"\b[vui]([abcn012])(?:[lstuvwxyz]?pm|[wxyz]|(?<=[abc])[ng])?\b")
_CONDUCTOR = re.compile(r"\b(?:(?:phase|fase|ph) ?([abcrst]|l[123])|[vui] ([abc])|[vui] ?(l[123]) ?n?)\b")
_SEQUENCE = re.compile(
    r"\b(?:(pos|neg|zer)(?:itive|ative|o)? ?seq(?:uence)?|secuencia (pos|neg|cer)(?:itiva|ativa|o)|[vui] ?(pos|neg))\b"
)
_LINE_PAIR = re.compile(r"\b(?:[vu] ?(ab|bc|ca|l1 ?l2|l2 ?l3|l3 ?l1)(?:[a-z]?pm)?|u(12|23|31)|(ab|bc|ca))\b")

_UNITS: dict[Quantity, str] = {
    "voltage": "v|volts?|voltios?|в",
    "current": "a|amps?|amperes?|amperios?|а",
    "active_power": "w|watts?|vatios?|вт",
    "reactive_power": "vars?|вар",
}
_PREFIXES = {"": 1.0, "k": 1e3, "kilo": 1e3, "к": 1e3, "milli": 1e-3, "m": 1e6, "mega": 1e6, "м": 1e6, "g": 1e9}


def words_of(name: str) -> list[str]:
    """The words of a name, in lower case and without accents, however they were joined."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", letters).casefold())


def phase_of(name: str) -> Phase | None:
    """The phase or sequence that a channel's name states. A voltage between two phases has none."""
    if line_pair_of(name):
        return None
    text = " ".join(words_of(name))
    found = {_PHASES[match[1]] for match in _SYMBOL.finditer(text)}
    found |= {_CONDUCTORS["".join(groups)] for groups in _CONDUCTOR.findall(text)}
    found |= {_SEQUENCES["".join(groups)] for groups in _SEQUENCE.findall(text)}
    return found.pop() if len(found) == 1 else None


def line_pair_of(name: str) -> Phase | None:
    """The leading phase of a voltage between two phases: A for VAB or U12."""
    match = _LINE_PAIR.search(" ".join(words_of(name)))
    return _LINE_PAIRS["".join(match.groups("")).replace(" ", "")] if match else None


def parse_unit(text: str) -> tuple[Quantity, float] | None:
    """What a unit measures, and the factor that turns it into V, A, W or var."""
    unit = text.strip(" \t\0()[].")
    for quantity, spellings in _UNITS.items():
        match = re.fullmatch(f"({'|'.join(_PREFIXES)}) ?(?:{spellings})", unit.casefold())
        if not match:
            continue
        # Files change the case of units freely. M is mega for a power; for a voltage or current only m is believed.
        if match[1] in ("m", "м") and quantity in ("voltage", "current"):
            return (quantity, 1e-3) if unit[0].islower() else None
        return None if unit == "mW" else (quantity, _PREFIXES[match[1]])
    return None
