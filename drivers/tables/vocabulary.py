"""The words that meters, analysers and historians put in headings, and how they run them together.

`terms_of` turns a heading into terms. A word that is known becomes the key under which it stands below. What may mark
a phase gets an @ before it, since only the other headings can tell. Any other word stays: it names the circuit.
"""

import re
from functools import lru_cache

from drivers.naming import words_of

# English, Spanish, Portuguese, French, Italian, German, Dutch, Polish, Czech, Slovak, Turkish, Russian and Chinese.
_SPELLINGS = {
    "voltage": "voltage voltages volt volts tension voltaje tensao tensione spannung spanning napiecie napeti "
    "napatie gerilim напряжение 电压 電壓 電圧",
    "current": "current currents curr amp amps ampere amperes amperage intensity corriente intensidad corrente "
    "courant intensite strom stroom prad proud prud akım akim ток 电流 電流",
    "power": "power pwr pow potencia puissance potenza leistung vermogen moc vykon guc мощность 功率 電力",
    "active": "active activ act activa activo ativa attiva wirk actief czynna cinny aktif активная 有功 有効",
    "reactive": "reactive reactiv react reactiva reactivo reativa reattiva blind reactief bierna jalovy reaktif "
    "реактивная 无功 無効",
    "apparent": "apparent aprt aparente apparente schein pozorna zdanlivy полная 视在 皮相",
    "frequency": "frequency freq frec frecuencia frequencia frequence frequenza frequenz frequentie czestotliwosc "
    "frekvence frekvencia frekans частота 频率 周波数",
    "pf": "powerfactor cosphi dpf tpf apf leistungsfaktor ucinik 功率因数 力率",
    "magnitude": "magnitude mag magnitud modulo rms trms eff effektiv effektivwert betrag",
    "angle": "angle ang angulo theta phi deg degree degrees winkel угол 相角",
    "real": "real",
    "imaginary": "imag imaginary",
    "phase": "phase fase faza faz фаза 相",
    "total": "total tot totale totaal sum suma summe gesamt global system sys net celkem celkom toplam сумма 总 合计",
    "mean": "avg avr ave average mean med media medio promedio prom moy moyenne mittel mittelwert priem prum ortalama "
    "среднее 平均",
    "instant": "inst instant instantaneous instantanea momentan",
    "plain": "value valor wert meas measured measurement reading classic electrical",
    "relative": "rel",
    "fundamental": "fund fnd fundamental grundschwingung",
    "lesser": "demand demanda dmd dem sd battery batt bat half halb polovicne",
    "import": "import imp imported importada del delivered consumed consumption consumida forward fwd bezug "
    "inductive inductiva ind lag lagging",
    "export": "export exp exported exportada rec received returned ret reverse rev einspeisung lieferung "
    "capacitive capacitiva cap lead leading",
    "positive": "positive positiva pos",
    "negative": "negative negativa neg",
    "zero": "zero cero",
    "sequence": "sequence seq secuencia",
    "@n": "neutral neutro neutre residual",
    "@r": "red",
    "@y": "yellow",
    "@b": "blue",
    "foreign": "min max minimum maximum peak pico crest thd tdd harmonic harmonics harm armonico armonicos harmonicke "
    "distortion flicker pst plt unbalance unbal unb imbalance asymmetry ref set setpoint limit nom nominal rated "
    "energy dfdt rocof loss losses count counter ratio percent pct 最大 最小 谐波",
}
# These would be found within too many other words. Just the few in _WORDS count after a symbol.
_WHOLE_WORDS = {
    "voltage": "voltagem",
    "current": "arms",
    "pf": "pf fp",
    "real": "re",
    "imaginary": "im",
    "phase": "ph",
    "ll": "ll",
    "ln": "ln",
    "mean": "av",
    "plain": "ac de of val pm",
    "relative": "pu",
    "lesser": "pv",
    "foreign": "pk cf dc",
}
_SYMBOLS = {"v": "voltage", "u": "voltage", "i": "current", "p": "active", "q": "reactive", "s": "apparent"}
_SYMBOLS |= {"f": "frequency", "pf": "pf"}
# A unit that stands for its quantity, as in kWtot, is kept as the term "=kw".
_UNIT_SYMBOLS = "[km]?vars?|[km]va|[km]?watts?|[km]?w|kv"
_TERMS = {word: term for term, words in _SPELLINGS.items() for word in words.split()}
_SHORT = {word: term for term, words in _WHOLE_WORDS.items() for word in words.split()}

_PHRASES = {
    "powerfactor": r"(?:displacement |true )?power factor|fa[ck]?t(?:or|eur|tore) (?:d[ei] )?p(?:oten|uissan)\w+|p f"
    r"|cos (?:phi|fi|φ)|cosφ|cosfi",
    "ll": r"l l|(?:line|phase|ph|fase) (?:to )?(?:line|phase|ph|fase)|compuesta|composee",
    "ln": r"l [ng]|to neutral|(?:line|phase|ph|fase) (?:to )?(?:neutral|neutro|n|ground|tierra)",
    "total": r"(?:3|three) ?(?:phases?|ph)(?! [abc123]\b)|3p|trifasic[ao]|iii|ges|sigma ?a?"
    r"|l1 l2 l3|l123|abc",
    "fundamental": r"h01|[vui]h0?1",
    "harmonic": r"h\d\d|[vui]h\d\d?",
    "energy": r"[kmg]?(?:wh|varh|vah)\w{0,3}",
}
_PHRASE = re.compile("|".join(rf"\b(?P<{word}>{forms})\b" for word, forms in _PHRASES.items()))
_PAIRS = "ab|bc|ca|ry|yb|br|rs|st|tr|uv|vw|wu|12|23|31"
_MARK = rf"l[123]l[123]|l(?:12|23|31)|l[123][nge]?|{_PAIRS}|[abcrystuvw123][ng]|ng|ne|[abcrystuvwngepl]|\d\d?"
_WORD = "|".join(sorted(_TERMS, key=len, reverse=True))
_WORDS = rf"(?:{_WORD}|ll|ln|ac|dc|pv|pk|pu)"
# Such as VLNavg, Urms1, kWtot, L1MAG or Blindleistung. Relays add a terminal's letter, and PM for a phasor: IAW, V1LPM.
_COMPOUND = re.compile(
    rf"((?:{_WORD})*)({_UNIT_SYMBOLS}|pf|[vuipqsf])?({_WORDS}*)({_MARK})??({_WORDS}*)"
    r"(?:m|([lstuvwxyz])?pm|(?<=[vi][abcn012])([wxyz]))?"
)
_LONGEST_WORD = 40
_NO_COMPOUNDS = frozenset({"wind", "wave", "save", "prev", "find", "fact", "flag", "fan", "sun", "sub"})
_KINDS = {"voltage": "v", "current": "i", "frequency": "f", "apparent": "s"} | dict.fromkeys(
    ("power", "active", "reactive"), "p"
)


def terms_of(label: str, quantity: str | None = None) -> list[str]:
    """A word only seems to name a quantity if the unit or a whole word gives another, as the "fan" of "Fan power"."""
    text = " ".join(words_of(re.sub(r"[Σ∑]", " total ", label)))
    text = re.sub(r"\b([vuipq])(?=(?:load|bus|grid|gen|line|3ph)\b)|([a-z])(?=相)", r"\1\2 ", text)
    words = _PHRASE.sub(lambda found: found.lastgroup or "", text).split()
    stated = {_KINDS.get(term) for term in (quantity, *map(_TERMS.get, words)) if term} - {None}
    terms: list[str] = []
    for word in words:
        found = _terms_of_word(word)
        seems = {_KINDS.get(term) for term in found} - {None}
        terms += [word] if stated and seems - stated and word not in _TERMS and word not in _SHORT else found
    return terms


@lru_cache(maxsize=4096)
def _terms_of_word(word: str) -> tuple[str, ...]:
    if term := _TERMS.get(word) or _SHORT.get(word):
        return (term,)
    if word in _SYMBOLS and word != "pf":
        # Some are also the letters of phases, which shows beside another word for the quantity.
        return (f"?{word}",)
    if re.fullmatch(_UNIT_SYMBOLS, word):
        return (f"={word}",)
    if re.fullmatch(_MARK, word) and not re.fullmatch("[uv].|st", word):
        return (f"@{word}",)
    parts = _COMPOUND.fullmatch(word) if len(word) <= _LONGEST_WORD and word not in _NO_COMPOUNDS else None
    if not parts:
        # Such as BUS1UA.
        numbered = re.fullmatch(r"([a-z]{2,}\d+)([vuipq][a-z]{0,8})", word)
        rest = _terms_of_word(numbered[2]) if numbered else ()
        return (numbered[1], *rest) if numbered and rest != (numbered[2],) else (word,)
    before, symbol, between, mark, after, *terminal = parts.groups("")
    if not (symbol or before or between or (after and len(mark) > 1)):
        return (word,)
    quantity = [_SYMBOLS.get(symbol) or f"={symbol}"] if symbol else []
    # The mark goes next to the quantity, where it stands when the words are written apart.
    return (*_known(before), *quantity, *[f"@{mark}"] * bool(mark), *_known(between + after), *filter(None, terminal))


def _known(run: str) -> list[str]:
    return [_TERMS.get(word) or _SHORT[word] for word in re.findall(_WORDS, run)]


def with_symbols_settled(terms: list[str], *, has_quantity: bool) -> list[str]:
    """One lone letter is the quantity, unless that is named otherwise. The others may be phases."""
    letters = [term for term, before in zip(terms, ["", *terms], strict=False) if term[0] == "?" and before != "phase"]
    symbol = None if has_quantity else min(letters, key=lambda term: term[1] in "sf", default=None)
    settled = []
    for term in terms:
        if term == "?p" and {"reactive", "apparent"} & set(terms):
            term = "power"
        elif term == symbol or (term[0] == "?" and _SYMBOLS[term[1]] in terms):
            term, symbol = _SYMBOLS[term[1]], None if term == symbol else symbol
        elif term[0] == "?":
            term = f"@{term[1]}" if term[1] in "uvsp" else term[1]
        settled.append(term)
    return settled
