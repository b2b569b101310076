"""Decode bytes to text. A doubtful guess at the code page always gives a warning."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import AnyStr

from maxstable._core.findings import warn
from maxstable._core.messages import option
from maxstable.exceptions import InputError
from maxstable.io.limits import check_size

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
#: Code pages, each with titles of date columns whose bytes identify it among these code pages.
_CODE_PAGES = {
    "cp1251": "Дата|ДАТА|дата",
    "gb18030": "日期|年份",
    "big5": "日期|年份",
    "cp932": "年月日|日付",
    "cp949": "일시|날짜|연도",
}
# Western languages have no words of accented letters alone, and no signs such as ¥ inside a word.
_NOT_WESTERN = re.compile(
    rb"(?<![A-Za-z])(?!\xa0)(?:[\x80-\x9f\xa1-\xff]{3,}|(?:[\x81-\x8f\xa4-\xaf\xb6-\xb9][@-\xfe]){2})"
)
_INVALID_BYTE = re.compile("[\udc80-\udcff]")
_VALID_NON_ASCII = re.compile("[\x80-\ud7ff]")


class OtherContentError(InputError):
    """A file does not hold the kind of data asked for. Among many files, it can be skipped."""


def decode_blocks(name: str, chunks: Iterable[bytes], encoding: str | None) -> Iterator[str]:
    """Return the text of a file in blocks of whole lines, with Unix line ends."""
    if encoding is None:
        texts: Iterable[str] = (
            _decode_by_guess(name, data) for data in _whole_lines(name, chunks, b"\n")
        )
    else:
        texts = _whole_lines(name, _decode_strictly(name, chunks, encoding), "\n")
    return (_normalise_text(name, text) for text in texts)


def declared_encoding(opening: bytes, given: str | None) -> str | None:
    """Return the encoding that a file's first bytes show, or else the one that the user gave."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if opening.startswith(mark):
            return encoding
    if opening.startswith(codecs.BOM_UTF8):
        return None
    wide = {opening[1:8:2]: "utf-16-le", opening[:8:2]: "utf-16-be"}
    return given or wide.get(bytes(4))


def _whole_lines(name: str, pieces: Iterable[AnyStr], end: AnyStr) -> Iterator[AnyStr]:
    pending = end[:0]
    for piece in pieces:
        if cut := pending.rfind(end) + 1:
            yield pending[:cut]
        pending = pending[cut:] + piece
        check_size(name, len(pending), "bytes")
    yield pending


def _decode_strictly(name: str, chunks: Iterable[bytes], encoding: str) -> Iterator[str]:
    try:
        "a".encode(encoding)  # Unlike codecs.lookup, this refuses codecs such as base64.
        yield from codecs.iterdecode(chunks, encoding)
    except LookupError:
        raise InputError(f"{option('encoding', encoding)} is not a known text encoding.") from None
    except UnicodeError:
        raise OtherContentError(
            f"{name} is not {encoding} text. "
            f"Save it as UTF-8, or name its encoding with {option('encoding')}."
        ) from None


def _decode_by_guess(name: str, data: bytes) -> str:
    text = data.decode("utf-8", "surrogateescape")
    if text.isascii() or "\0" in text or not (invalid := _INVALID_BYTE.findall(text)):
        return text
    # Text in another code page forms valid UTF-8 by chance, but seldom as often as invalid bytes.
    if len(_VALID_NON_ASCII.findall(text)) >= len(invalid) and not _has_other_script(text):
        return _repair_mixed_encoding(name, text)
    if word := _NOT_WESTERN.search(data):
        return _decode_other_script(name, data, word.start())
    return "".join(_decode_strictly(name, [data], "windows-1252"))


def _has_other_script(text: str) -> bool:
    """Return whether invalid bytes touch other non-ASCII characters, as in another code page."""
    return bool(re.search("[\udc80-\udcff][^\0-\x7f]|[^\0-\x7f][\udc80-\udcff]", text))


def _repair_mixed_encoding(name: str, text: str) -> str:
    """Read the invalid bytes of mostly UTF-8 text as Windows-1252, with a warning."""

    def western(byte: re.Match[str]) -> str:
        return byte[0].encode("utf-8", "surrogateescape").decode("windows-1252", "replace")

    first = next(line for line in text.split("\n") if _INVALID_BYTE.search(line))
    warn(
        "data.mixed-encoding",
        f"{name} is UTF-8 but for a few bytes, which were read as Windows-1252, as in the line "
        f"{_INVALID_BYTE.sub(western, first).strip()[:60]!r}. Check the names in it.",
        [name],
    )
    return _INVALID_BYTE.sub(western, text)


def _decode_other_script(name: str, data: bytes, at: int) -> str:
    """Decode with the code page that reveals a date title, or else warn and use Windows-1252."""
    word = re.split(rb'[,;\t\r\n"]', data[at : at + 24])[0]
    candidates = []
    for code_page, titles in _CODE_PAGES.items():
        try:
            text = data.decode(code_page)
        except UnicodeError:
            continue
        if re.search(titles, text[:10_000]):
            return text
        candidates.append(
            f"{option('encoding', code_page)} gives {word.decode(code_page, 'ignore')!r}"
        )
    warn(
        "data.doubtful-encoding",
        f"{name} is not UTF-8, and read as Windows-1252 it has names like "
        f"{word.decode('windows-1252', 'replace')!r}.",
        [name],
        f"Name its encoding: {'; '.join(candidates) or option('encoding')}.",
    )
    return data.decode("windows-1252", "replace")


def _normalise_text(name: str, text: str) -> str:
    text = text.removeprefix("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise OtherContentError(
            f"{name} is neither text nor an xlsx workbook; save it as CSV or xlsx."
        )
    if not text.isascii():  # Names that look the same must be the same.
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
