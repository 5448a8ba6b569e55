"""The one place where a user's bytes become text.

A byte-order mark decides, then the encoding that the user named, then the pattern of UTF-16. Anything else is UTF-8,
in which a byte that UTF-8 does not allow is read as Windows-1252. Every kind of line end becomes "\\n".
"""

import codecs
import io
from collections.abc import Iterable, Iterator

from drivers.errors import InputError

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_HEAD_BYTES = 512  # enough to recognise UTF-16 without a mark
_AS_WINDOWS_1252 = "nosepoint-windows-1252"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_WINDOWS_1252, _as_windows_1252)


def decode_text(data: bytes, encoding: str | None = None) -> str:
    """The text of a small file."""
    return "".join(decode_chunks([data], encoding))


def decode_chunks(chunks: Iterable[bytes], encoding: str | None = None) -> Iterator[str]:
    """The text of a file of any size, piece by piece. The chunks may be cut anywhere."""
    chunks = iter(chunks)
    head = b""
    while len(head) < _HEAD_BYTES and (chunk := next(chunks, None)) is not None:
        head += chunk
    name = _encoding_of(head[:_HEAD_BYTES], encoding)
    errors = _AS_WINDOWS_1252 if name == "utf-8" else "replace"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(name)(errors), translate=True)
    yield _tidy(decoder.decode(head))
    for chunk in chunks:
        yield _tidy(decoder.decode(chunk))
    yield _tidy(decoder.decode(b"", final=True))


def is_marked_as_unicode(data: bytes) -> bool:
    """By a byte-order mark, or by the pattern of UTF-16."""
    return data.startswith(tuple(mark for mark, _ in _MARKS)) or _encoding_of(data[:_HEAD_BYTES], None) != "utf-8"


def _tidy(text: str) -> str:
    # Joined files have byte-order marks in the middle, and DOS programs pad with their end-of-file character.
    return text.replace("\ufeff", "").replace("\x1a", "")


def _encoding_of(head: bytes, named: str | None) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if named:
        try:
            # Python also lists codecs that are no character set, such as hex and punycode.
            usable = "\n".encode(named, "replace").rstrip(b"\0").endswith(b"\n")
        except (LookupError, ValueError):
            usable = False
        if not usable:
            raise InputError(f"{named!r} is not a text encoding. Try utf-8, cp1252, cp850, cp1251 or gbk.")
        # Without a mark, these two names leave the byte order open.
        name = codecs.lookup(named).name
        if name not in ("utf-16", "utf-32"):
            return name
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
