"""What the names and units of channels say about them. Where a name could mean two things, the answer is None."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from itertools import combinations

from drivers.samples import Phase, Quantity

_PHASES: dict[str, Phase] = {"a": "A", "b": "B", "c": "C", "n": "N", "1": "+", "2": "-", "0": "0"}
_ABC: tuple[Phase, ...] = ("A", "B", "C")
_CONDUCTORS = dict(zip(("a", "b", "c", "l1", "l2", "l3", "r", "s", "t"), _ABC * 3, strict=True))
_LINE_PAIRS = dict(zip(("ab", "bc", "ca", "12", "23", "31", "l1l2", "l2l3", "l3l1"), _ABC * 3, strict=True))
_SEQUENCES: dict[str, Phase] = {"pos": "+", "neg": "-", "zer": "0", "cer": "0"}

# VA, I1 and VAN; relays add the letter of a terminal, and PM for "phasor measurement": IAW, V1LPM.
_SYMBOL = re.compile(r"\b[vui]([abcn012])(?:[lstuvwxyz]?pm|[wxyz]|(?<=[abc])[ng])?\b")
_CONDUCTOR = re.compile(r"\b(?:(?:phase|fase|ph) ?([abcrst]|l[123])|[vui] ([abc])|[vui] ?(l[123]) ?n?)\b")
_SEQUENCE = re.compile(
    r"\b(?:(pos|neg|zer)(?:itive|ative|o)? ?seq(?:uence)?|secuencia (pos|neg|cer)(?:itiva|ativa|o)|[vui] ?(pos|neg))\b"
)
_LINE_PAIR = re.compile(r"\b(?:[vu] ?(ab|bc|ca|l1 ?l2|l2 ?l3|l3 ?l1)(?:[a-z]?pm)?|u(12|23|31)|(ab|bc|ca))\b")
_POWER_FACTOR = re.compile(
    r"\b(?:[dt]?pf|fp|p f|power ?factor|factor (?:de )?potencia|cos ?(?:phi|fi|φ))"
    r" ?([abc]|l?[123])?(?:tot|total|avg)?\b"
)
_ABOUT_POWER_FACTOR = re.compile(r"\b(?:ang|angle|angulo|deg|rad|sign|signo|type|quadrant|target|min|max|set|ref)\b")

SI_UNITS: dict[Quantity, str] = {"voltage": "V", "current": "A", "active_power": "W", "reactive_power": "var"}
_UNITS: dict[Quantity, str] = {
    "voltage": "v|volts?|voltios?|в",
    "current": "a|amps?|amperes?|amperios?|а",
    "active_power": "w|watts?|vatios?|вт",
    "reactive_power": "vars?|вар",
}
_PREFIXES = {"": 1.0, "k": 1e3, "kilo": 1e3, "к": 1e3, "milli": 1e-3, "m": 1e6, "mega": 1e6, "м": 1e6, "g": 1e9}
_MOST_NAMES_LISTED = 40
_MOST_COMMAS = 12


def split_capitals(name: str) -> str:
    """Parts VoltageMag into two words, and leaves kV and MVAr whole."""
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)


def words_of(name: str) -> list[str]:
    """The words of a name, in lower case and without accents, however they were joined."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", split_capitals(letters).casefold())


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


def names_power_factor(name: str) -> bool:
    """Whether a channel's name says that it is a power factor, as PF, cos φ and FP do."""
    text = " ".join(words_of(name))
    return bool(_POWER_FACTOR.search(text)) and not _ABOUT_POWER_FACTOR.search(text)


def power_factor_phase(name: str) -> Phase | None:
    """The phase of PFA, PF2 or cos φ L3. A power factor has no sequences."""
    match = _POWER_FACTOR.search(" ".join(words_of(name)))
    if match and match[1]:
        return _CONDUCTORS.get(match[1]) or _CONDUCTORS[f"l{match[1]}"]
    return phase_of(name)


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


def unique_names(names: Sequence[str]) -> list[str]:
    """The names as a user must give them: one that repeats is numbered, as in VA#1 and VA#2."""
    total, seen = Counter(names), Counter[str]()
    unique = []
    for name in names:
        seen[name] += 1
        unique.append(f"{name}#{seen[name]}" if total[name] > 1 else name)
    return unique


def find_name(wanted: str, names: Sequence[str]) -> list[int]:
    """The places of a name: as it is written, or else in any case and spacing, or else by its number."""
    found = [index for index, name in enumerate(names) if name == wanted]
    found = found or [index for index, name in enumerate(names) if _fold(name) == _fold(wanted)]
    if not found and (numbered := re.fullmatch(r"([^#]*)#([1-9]\d{0,4})", wanted)):
        return find_name(numbered[1], names)[int(numbered[2]) - 1 :][:1]
    return found


def split_phases(wanted: str, names: Sequence[str]) -> list[str]:
    """An option's one name, or its three names separated by commas."""
    parts = wanted.split(",")
    if not 3 <= len(parts) <= _MOST_COMMAS or find_name(wanted, names):
        return [wanted]
    # The names may hold commas of their own, as "Ua, kV" does.
    for first, second in combinations(range(1, len(parts)), 2):
        three = [",".join(some).strip() for some in (parts[:first], parts[first:second], parts[second:])]
        if len(parts) == 3 or all(find_name(name, names) for name in three):
            return three
    return [wanted]


def suggest_name(wanted: str, names: Sequence[str]) -> str:
    """A sentence to append to an error, or nothing if no name is close."""
    by_fold = {_fold(name): name for name in names}
    close = difflib.get_close_matches(_fold(wanted), by_fold, n=1, cutoff=0.5)
    return f" Did you mean {by_fold[close[0]]!r}?" if close else ""


def list_names(names: Sequence[str]) -> str:
    """Names for a message, cut short if there are very many."""
    more = len(names) - _MOST_NAMES_LISTED
    return ", ".join(names[:_MOST_NAMES_LISTED]) + (f" and {more} more" if more > 0 else "") if names else "nothing"


def _fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
