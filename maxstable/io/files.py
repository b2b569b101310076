"""Open input files as text: size limits, encodings, compression, archives, Excel and Parquet."""

import bz2
import codecs
import csv
import glob
import gzip
import lzma
import os
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cache, cached_property, partial
from io import BytesIO, StringIO
from itertools import islice
from pathlib import Path
from typing import IO, Any, AnyStr, Self, TypeAlias, TypeVar

import attrs
import pandas as pd

from maxstable._core.findings import warn
from maxstable._core.messages import listing, option
from maxstable._core.progress import counted
from maxstable._core.typing import FilePath
from maxstable.exceptions import InputError
from maxstable.io.names import column_key, element_of_title

#: The largest inputs that are accepted, so that a wrong file fails before it exhausts memory.
LIMITS = {
    "bytes": 500_000_000,  # In one file, after decompression.
    "characters": 10_000_000,  # In a header.
    "cells": 100_000_000,  # In one table, read or returned.
    "sites": 250_000,
    "contracts": 100_000,
}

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

_PARQUET_CELLS_AT_A_TIME = 2**19
CHUNK_BYTES = 2**22
_OPENING_BYTES = 8  # Enough to recognise a file's format by its signature.
_DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_DAMAGED_FILE_ERRORS = (OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError)
_SUFFIXES = re.compile(r"(\.(csv|tsv|txt|dat|xlsx|parquet|gz|bz2|xz|zip))+$", re.IGNORECASE)

#: Keys of the titles of sheets that name no site: what spreadsheets call a new sheet, or "data".
_GENERIC_SHEET = re.compile(
    r"(sheet|worksheet|hoja|feuill?e?|tabelle|foglio|blad|ark|arkusz|planilha|folha|plan|taul|list"
    r"|sayfa|munka|лист|工作表|シート|시트|table|export|weather|(raw|daily)?data|daily|daten"
    r"|datos|dados|dati|donnees|values|readings|obs|observations)\d*"
)

_MAX_SKIP_REASONS = 8  # Listed in one message.

Opener: TypeAlias = Callable[[], IO[bytes]]
T = TypeVar("T")


class TooLargeError(InputError):
    """The input exceeds one of `LIMITS`."""


def check_size(where: str, count: int, what: str) -> None:
    """Raise `TooLargeError` if `count` exceeds ``LIMITS[what]``. `where` names the input."""
    if count > LIMITS[what]:
        raise TooLargeError(
            f"{where} holds more than {LIMITS[what]:,} {what}, which is the limit. "
            "Cut it down to the part that is needed."
        )


class OtherContentError(InputError):
    """A file does not hold the kind of data asked for. Among many files, it can be skipped."""


@attrs.frozen(slots=False, eq=False)
class InputFile:
    """One file, member of an archive or sheet of a workbook. Nothing is read until it is needed.

    Attributes
    ----------
    name : str
        The name used in messages.
    stem : str
        The name without folder or suffixes. It is the site's name if the content gives none.
    opening : bytes
        Its first few bytes, after decompression.
    chunks : callable
        Yields all its bytes, after decompression, a few megabytes at a time.
    path : Path or None
        Where it is, if it is a plain file that another library can open.
    decimal : str or None
        Its decimal mark, if its format fixes that.
    first_row : int
        The row number at which it starts, if it is only a part of a file.
    parquet : callable or None
        Opens it, if it is a Parquet file. `chunks` then yields its table as CSV.
    """

    name: str
    stem: str
    opening: bytes
    chunks: Callable[[], Iterable[bytes]]
    encoding: str | None = None
    path: Path | None = None
    decimal: str | None = None
    first_row: int = 1
    parquet: Opener | None = None

    @classmethod
    def of_text(cls, name: str, stem: str, text: str, first_row: int = 1) -> Self:
        """Return an input file with this text as its content."""
        return cls(name, stem, b"", lambda: [text.encode()], first_row=first_row)

    @property
    def data(self) -> bytes:
        """The whole content as bytes. A file over the size limit is refused."""
        return b"".join(self._limited_chunks())

    @property
    def text(self) -> str:
        """The whole content as text. A file over the size limit is refused."""
        self.count_lines()
        return "".join(self.blocks())

    @property
    def head(self) -> str:
        """The first block of the text: all of it, unless the file has many megabytes."""
        return self._first_blocks[0]

    @property
    def is_large(self) -> bool:
        """Whether the text is longer than `head`."""
        return len(self._first_blocks) > 1

    def blocks(self) -> Iterable[str]:
        """Return the text in blocks of whole lines, with no limit on its size."""
        return self._decoded() if self.is_large else self._first_blocks

    def count_lines(self) -> int:
        """Return the number of lines. A file over the size limit is refused before parsing."""
        if self.is_large:
            return sum(chunk.count(b"\n") for chunk in self._limited_chunks())
        check_size(self.name, len(self.head), "bytes")
        return self.head.count("\n")

    @cached_property
    def _first_blocks(self) -> list[str]:
        return list(islice(self._decoded(), 2))

    def _decoded(self) -> Iterator[str]:
        return _decode_blocks(
            self.name, self.chunks(), _declared_encoding(self.opening, self.encoding)
        )

    def _limited_chunks(self) -> Iterator[bytes]:
        if self.path is not None:
            check_size(self.name, self.path.stat().st_size, "bytes")
        size = 0
        for chunk in self.chunks():
            check_size(self.name, size := size + len(chunk), "bytes")
            yield chunk


InputFiles: TypeAlias = Generator[InputFile, None, None]


def list_files(paths: FilePath | Iterable[FilePath]) -> list[Path]:
    """Return the files that match paths, folders and patterns such as ``data/*/*.dly``."""
    if isinstance(paths, str | os.PathLike) or not isinstance(paths, Iterable):
        paths = [paths]
    files = []
    for given in paths:
        if not isinstance(given, str | os.PathLike):
            raise TypeError(f"A path to a file is needed, got {type(given).__name__}.")
        path = Path(given).expanduser()
        found = [file for match in _glob_matches(path) for file in _files_at(match)]
        if not found:
            raise FileNotFoundError(f"There is no file {'in' if path.is_dir() else 'at'} {path}.")
        files += sorted(found)
    if not files:
        raise InputError("The list of paths is empty; at least one file is needed.")
    return list(dict.fromkeys(files))


def open_sources(
    paths: FilePath | Iterable[FilePath], encoding: str | None = None, sheet: str | None = None
) -> InputFiles:
    """Yield each file, archive member and workbook sheet in `paths`."""
    for path in counted(list_files(paths), "Files"):
        source, opener = _open_file(path, encoding)
        if source.opening.startswith(b"PK\x03\x04"):
            yield from _zip_members(source, sheet)
        else:
            yield _convert_parquet(source, opener)


@attrs.frozen
class SkippedFile:
    """A file that was skipped: its stem, and the reason."""

    stem: str
    reason: str


def read_each(
    sources: InputFiles, read: Callable[[InputFile], T]
) -> tuple[dict[str, T], list[SkippedFile]]:
    """Return the result of `read` by file name, and the skipped files. Raise if all are skipped."""
    results, skipped = {}, []
    with closing(sources):  # Remove the progress bar before an error is shown.
        for source in sources:
            try:
                results[source.name] = read(source)
            except OtherContentError as error:
                skipped.append(SkippedFile(source.stem, str(error)))
    if not results:
        raise OtherContentError(skip_reasons(skipped) or "The archive or workbook is empty.")
    return results, skipped


def read_one(sources: InputFiles, read: Callable[[InputFile], T]) -> T:
    """Return the result of `read` for the one file it can read. Raise if there are several."""
    results, _ = read_each(sources, read)
    if len(results) > 1:
        raise InputError(
            f"There is more than one such table: {'; '.join(results)}. "
            f"Name one file, or one sheet with {option('sheet')}."
        )
    return results.popitem()[1]


def skip_reasons(skipped: Sequence[SkippedFile]) -> str:
    """Return the first few reasons for skipping files, one per line."""
    lines = [file.reason for file in skipped[:_MAX_SKIP_REASONS]]
    if len(skipped) > _MAX_SKIP_REASONS:
        lines.append(f"There are {len(skipped) - _MAX_SKIP_REASONS:,} more.")
    return "\n  ".join(lines)


def _glob_matches(path: Path) -> Iterable[Path]:
    if path.exists():
        return [path]
    # Glob from the deepest existing folder, whose own name may contain brackets.
    root = next(folder for folder in path.parents if folder.exists())
    found = glob.glob(str(path.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
    return [root / name for name in found]


def _files_at(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return [file for file in path.iterdir() if file.is_file() and _is_visible(file.name)]


def _is_visible(name: str) -> bool:
    return not name.startswith((".", "~$"))  # Excel's lock files begin with ~$.


def _open_file(path: Path, encoding: str | None) -> tuple[InputFile, Opener]:
    """Return a file, decompressed if necessary, and a function that opens it."""
    name, is_on_disk = str(path), path.is_file()
    opener: Callable[[], Any] = partial(path.open, "rb")
    if not is_on_disk:  # A pipe can be read only once.
        opener = partial(BytesIO, _make_input_file(name, b"", opener, None).data)
    with opener() as stream:
        opening = stream.read(_OPENING_BYTES)
    module = next((m for mark, m in _DECOMPRESSORS.items() if opening.startswith(mark)), None)
    if module is None:
        source = _make_input_file(name, opening, opener, encoding)
        return attrs.evolve(source, path=path if is_on_disk else None), opener

    def unpacked() -> IO[bytes]:
        return module.open(path if is_on_disk else opener())

    return _make_input_file(name, _unpacked_opening(name, unpacked), unpacked, encoding), unpacked


def _make_input_file(name: str, opening: bytes, opener: Opener, encoding: str | None) -> InputFile:
    def chunks() -> Iterator[bytes]:
        with _unpacking_errors(name), opener() as stream:
            yield from iter(partial(stream.read, CHUNK_BYTES), b"")

    return InputFile(name, _SUFFIXES.sub("", Path(name).name), opening, chunks, encoding)


def _unpacked_opening(name: str, opener: Opener) -> bytes:
    with _unpacking_errors(name), opener() as stream:
        return stream.read(_OPENING_BYTES)


def _convert_parquet(source: InputFile, opener: Opener) -> InputFile:
    """Convert a Parquet file to CSV text, and return any other file unchanged."""
    if not source.opening.startswith(b"PAR1"):
        return source
    typed = attrs.evolve(source, opening=b"", encoding=None, decimal=".", parquet=opener)
    return attrs.evolve(typed, chunks=partial(_parquet_as_csv, typed), path=None)


def _zip_members(packed: InputFile, sheet: str | None) -> Iterator[InputFile]:
    """Yield the members of a zip archive, or the sheets of a workbook."""

    def open_archive() -> zipfile.ZipFile:
        with _unpacking_errors(packed.name):
            return zipfile.ZipFile(packed.path or BytesIO(packed.data))

    # Reopen the archive only when a member is read, or all in a folder would be open at once.
    reopened = cache(open_archive)

    def open_member(member: str) -> IO[bytes]:
        return reopened().open(member)

    with open_archive() as archive:
        if "xl/workbook.xml" in archive.namelist():
            check_size(packed.name, sum(part.file_size for part in archive.infolist()), "bytes")
            yield from _workbook_sheets(packed, sheet)
            return
        for member in sorted(archive.namelist()):
            if not member.endswith("/") and _is_visible(Path(member).name):
                name, opener = f"{packed.name}/{member}", partial(open_member, member)
                opening = _unpacked_opening(name, partial(archive.open, member))
                yield _convert_parquet(
                    _make_input_file(name, opening, opener, packed.encoding), opener
                )


def _workbook_sheets(workbook: InputFile, sheet: str | None) -> Iterator[InputFile]:
    sheets = _sheets_as_csv(workbook.name, workbook.data, sheet)
    for title, text in sheets.items():
        is_alone = len(sheets) == 1 and sheet is None
        is_generic = _GENERIC_SHEET.fullmatch(column_key(title)) or element_of_title(title)
        stem = workbook.stem if is_alone or is_generic else title
        yield InputFile.of_text(f"{workbook.name}, sheet {title!r}", stem, text)


@contextmanager
def _unpacking_errors(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGED_FILE_ERRORS, zipfile.BadZipFile) as error:
        raise InputError(f"{name} cannot be unpacked; it may be cut short ({error}).") from None


def _decode_blocks(name: str, chunks: Iterable[bytes], encoding: str | None) -> Iterator[str]:
    """Return the text of a file in blocks of whole lines, with Unix line ends."""
    if encoding is None:
        texts: Iterable[str] = (
            _decode_by_guess(name, data) for data in _whole_lines(name, chunks, b"\n")
        )
    else:
        texts = _whole_lines(name, _decode_strictly(name, chunks, encoding), "\n")
    return (normalise_text(name, text) for text in texts)


def _declared_encoding(opening: bytes, given: str | None) -> str | None:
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


def normalise_text(name: str, text: str) -> str:
    """Return text with Unix line ends, plain spaces, and one encoding of each accent."""
    text = text.removeprefix("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise OtherContentError(
            f"{name} is neither text nor an xlsx workbook; save it as CSV or xlsx."
        )
    if not text.isascii():  # Names that look the same must be the same.
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


@contextmanager
def open_parquet(source: InputFile) -> Iterator[Any]:
    """Open `source` as a ``ParquetFile`` that keeps each distinct text of a column only once."""
    try:
        import pyarrow
        from pyarrow.parquet import ParquetFile, read_metadata
    except ImportError:
        raise ImportError(
            f"Reading {source.name} needs pyarrow: install maxstable[parquet]."
        ) from None
    assert source.parquet is not None
    try:
        with source.parquet() as stream:
            metadata = read_metadata(stream)
            texts = [own.path for own in metadata.schema if own.physical_type == "BYTE_ARRAY"]
            yield ParquetFile(stream, metadata=metadata, read_dictionary=texts)
    except (OSError, ValueError, KeyError, pyarrow.ArrowException) as error:
        raise InputError(f"{source.name} is not a readable Parquet file ({error}).") from None


def _parquet_as_csv(source: InputFile) -> Iterator[bytes]:
    """Yield the table as CSV, a batch of rows at a time."""
    with open_parquet(source) as file:
        rows = _PARQUET_CELLS_AT_A_TIME // max(len(file.schema), 1) + 1
        for number, batch in enumerate(file.iter_batches(rows)):
            frame = batch.to_pandas(integer_object_nulls=True)
            counts_rows = frame.index.name is None and _is_row_numbers(frame.index)
            yield frame.to_csv(index=not counts_rows, header=number == 0).encode()


def _is_row_numbers(index: pd.Index) -> bool:
    # An index with no name may also hold years.
    return index.dtype.kind == "i" and not (index.min() >= 1500 and index.max() <= 2500)


def _sheets_as_csv(name: str, data: bytes, sheet: str | None) -> dict[str, str]:
    """Return CSV text by sheet title: of `sheet`, or else of every visible, non-empty sheet."""
    from openpyxl import load_workbook  # Slow to import, and seldom needed.

    try:
        results = load_workbook(BytesIO(data), read_only=True, data_only=True)
        formulas = load_workbook(BytesIO(data), read_only=True)
        titles = [page.title for page in results.worksheets if page.sheet_state == "visible"]
        if sheet is not None:
            titles = [title for title in results.sheetnames if title.lower() == sheet.lower()]
            if not titles:
                raise InputError(
                    f"{name} has no sheet {sheet!r}; it has {listing(results.sheetnames)}."
                )
        texts = {title: _sheet_as_csv(name, results[title], formulas[title]) for title in titles}
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged file.
        raise InputError(f"{name} is not a readable xlsx workbook ({error}).") from None
    return {title: text for title, text in texts.items() if text.strip(",\r\n")}


def _sheet_as_csv(name: str, results: Any, formulas: Any) -> str:
    # The size that a sheet declares is often wrong, and would cut rows off.
    results.reset_dimensions()
    formulas.reset_dimensions()
    rows: list[list[str]] = []
    width = 0
    for cells, formula in zip(results.iter_rows(), formulas.iter_rows(), strict=True):
        rows.append([_cell_text(*pair) for pair in zip(cells, formula, strict=True)])
        width = max(width, len(cells))
        check_size(name, len(rows) * max(width, 1), "cells")
    text = StringIO()
    csv.writer(text).writerows(row + [""] * (width - len(row)) for row in rows)
    return text.getvalue()


def _cell_text(result: Any, formula: Any) -> str:
    if result.value is None:
        # A formula that was never calculated must not be mistaken for an empty cell.
        uncalculated = formula.data_type == "f" and result.data_type == "n"
        return f"{formula.value} (not calculated)" if uncalculated else ""
    if isinstance(result.value, float):
        text = f"{result.value:.15g}"  # The digits that Excel shows.
        # A fourth decimal keeps 1.125 from being read as thousands.
        return f"{text}0" if text[-4:-3] == "." and text[-3:].isdigit() else text
    return str(result.value)
