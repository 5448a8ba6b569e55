"""Text that is not Unicode does not name its code page. Western words show Windows-1252, and other words do not."""

import codecs
import re
from collections.abc import Callable

from drivers.errors import InputError
from drivers.text import decode_text, is_marked_as_unicode

# Bytes that UTF-8 does not allow, as the error handler "surrogateescape" gives them.
_LEGACY_WORD = re.compile("(?<![A-Za-z\udc80-\udcff])[A-Za-z]*[\udc80-\udcff][A-Za-z\udc80-\udcff]*")
_ACCENTED = "À-ÖØ-öø-ÿŠšŽžŒœŸ"
_LETTER = f"[A-Za-z{_ACCENTED}]"
# What no Western word has, but what the letters of other code pages turn into.
_NOT_WESTERN = re.compile(
    rf"\ufffd|[{_ACCENTED}]{{4}}|^[^A-Za-z]*[{_ACCENTED}][^A-Za-z]*[{_ACCENTED}][^A-Za-z]*$|^[^A-Za-z]{{4,}}$"
    rf"|{_LETTER}[¤¥¢£¦¨¬¯¶¸¹¼½¾ƒ†‡ˆ‰˜‚„¡¿±]|[¤¥¢£¦¨¬¯¶¸¹¼½¾ƒ†‡ˆ‰˜³]{_LETTER}|(?<![mM])(?<={_LETTER})³"
    rf"|{_LETTER}[“”«»•‹›§©®™]{_LETTER}|[ºª][a-z]{{2}}|[a-z]Ÿ|[a-z]{{2}}[ºª]{_LETTER}"
    rf"|(?i:è[aeiouáíý]|[aeo]è$|ì{_LETTER}|[ae]ò|ñ(?![aeiouáéíóú])(?<=..)|iæ$|ãu|^ð|[yz]õ|ø.*[íý]|õ.*[áé]|[ðþý].*[çü]"
    r"|[çü].*[ðþý])"
)
_COMMON_HANZI = re.compile(rb"[\xb0-\xd7][\xa1-\xfe]")
_DECLARED = re.compile(rb"(?:[^\n]*\n)?[ \t]*#[^\n]*?coding[:=][ \t]*([-\w]+)")
_COMMENT = re.compile(r"""("[^"\n]*"|(?<!\w)'[^'\n]*')|(?<!\S)#.*""")
_PASSWORD = re.compile(r"\bpassword *:.*")


def guess_code_page(data: bytes) -> str | None:
    """The likeliest code page of a file's start, or None for Unicode. It is a guess: say so."""
    words = [] if is_marked_as_unicode(data) else _legacy_words(_escaped(data))
    if not words:
        return None
    if not any(map(_is_foreign, words)):
        return "cp1252"
    high = bytes(byte for word in words for byte in word if byte >= 0x80)
    # Accents come one or two at a time, within words of plain letters. Other scripts fill whole words.
    accents = sum(len(run) for word in words if re.search(b"[A-Za-z]", word) for run in _short_runs(word))
    if 2 * accents > len(high):
        western = sum(not _is_foreign(word) for word in words)
        pages = (page for page in ("cp1250", "cp850") if all(_spells_a_word(word, page) for word in words))
        return "cp1252" if western > 0.9 * len(words) else next(pages, "cp1252")
    whole = data.rpartition(b"\n")[0] or data
    if "\ufffd" not in whole.decode("gbk", "replace") and 2 * len(_COMMON_HANZI.findall(data)) > 0.75 * len(high) > 2:
        return "gbk"
    if "\ufffd" not in (text := whole.decode("cp932", "replace")) and re.search("[ぁ-ヶ]{2}|電[圧流力]", text):
        return "cp932"
    return "cp866" if sum(byte < 0xB0 for byte in high) > len(high) / 4 else "cp1251"


def decode_settings(data: bytes, name: object, warn: Callable[[str], None]) -> str:
    """A YAML file's text. Its words become topics and names, so a code page is never guessed."""
    words = [] if is_marked_as_unicode(data) else _legacy_words(_escaped(data, final=True))
    if not words:
        return decode_text(data)
    if declared := _DECLARED.match(data):
        return _as_declared(data, declared[1].decode(), name)
    lines = _COMMENT.sub(r"\1", _escaped(data, final=True)).splitlines()
    # A password need not look like a word.
    used = [(n, word) for n, line in enumerate(lines, 1) for word in _legacy_words(_PASSWORD.sub("", line))]
    page = guess_code_page(data)
    for number, word in used:
        if _is_foreign(word) or page not in ("cp1252", "cp1250", "cp850"):
            page = "cp1250" if page == "cp1252" else page
            raise InputError(
                f"{name}, line {number}: the text is neither UTF-8 nor Windows-1252. Its encoding may be {page}, in "
                f"which it says {word.decode(page or '', 'replace')!r}. Save the file as UTF-8, or begin it with the "
                f"line: # encoding: {page}"
            )
    if used:
        warn(
            f"{name} is not UTF-8, so its encoding is taken to be Windows-1252, in which line {used[0][0]} says "
            f"{used[0][1].decode('cp1252', 'replace')!r}. If that is wrong, save the file as UTF-8."
        )
    return decode_text(data)


def _as_declared(data: bytes, encoding: str, name: object) -> str:
    try:
        text = decode_text(data, encoding)
        data.decode(encoding)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except UnicodeError:
        # Editors leave this line in place whatever they save.
        if codecs.lookup(encoding).name == "utf-8" and guess_code_page(data) == "cp1252":
            return decode_text(data)
        raise InputError(f"{name} declares the encoding {encoding}, but is in another. Save it as UTF-8.") from None
    return text


def _escaped(data: bytes, *, final: bool = False) -> str:
    """Unless it is final, the data may end within a character."""
    return codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(data, final)


def _legacy_words(escaped: str) -> list[bytes]:
    return [word.encode("ascii", "surrogateescape") for word in _LEGACY_WORD.findall(escaped)]


def _short_runs(word: bytes) -> list[bytes]:
    return [run for run in re.findall(rb"[\x80-\xff]+", word) if len(run) <= 2]


def _is_foreign(word: bytes) -> bool:
    return bool(_NOT_WESTERN.search(word[:100].decode("cp1252", "replace")))


def _spells_a_word(word: bytes, page: str) -> bool:
    text = word.decode(page, "replace").strip("°")
    return not text or (text.isalpha() and (text.isupper() or not any(c.isupper() and c > "z" for c in text[1:])))
