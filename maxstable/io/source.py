"""From paths to content: folders, compression, workbooks and encodings."""

import bz2
import codecs
import gzip
import lzma
import os
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from io import BytesIO
from pathlib import Path
from typing import Any

import attrs

from maxstable._core.options import option
from maxstable._core.typing import FilePath
from maxstable.exceptions import InputError
from maxstable.io.limits import check_size
from maxstable.io.workbook import sheets_as_csv

_DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_DAMAGE = (OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SUFFIXES = re.compile(r"(\.(csv|tsv|txt|dat|xlsx|gz|bz2|xz|zip))+$", re.IGNORECASE)


class OtherContentError(InputError):
    """A file does not hold what was asked for. Among many files, it can be passed over."""


@attrs.frozen(slots=False, eq=False)
class Source:
    """One file, member of an archive or sheet of a workbook, decompressed.

    Attributes
    ----------
    name : str
        What messages call it.
    stem : str
        Its bare name, which stands for the site if the content names none.
    """

    name: str
    stem: str
    data: bytes
    encoding: str | None = None

    @cached_property
    def text(self) -> str:
        """The content, decoded, with Unix line ends."""
        text = self._decoded().removeprefix("\ufeff").rstrip("\x1a")
        if "\0" in text:
            raise OtherContentError(
                f"{self.name} is neither text nor an xlsx workbook; save it as CSV or xlsx."
            )
        if not text.isascii():  # Names that look the same must be the same.
            text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
        return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text

    def lines(self) -> Iterator[str]:
        """The lines of `text`, with their ends, one at a time."""
        return (line[0] for line in re.finditer(r".*\n|.+", self.text))

    def _decoded(self) -> str:
        encodings = self._likely_encodings()
        for encoding in encodings:
            try:
                return self.data.decode(encoding)
            except UnicodeError:
                continue
            except LookupError:
                raise InputError(
                    f"{option('encoding', encoding)} is not a known text encoding."
                ) from None
        raise OtherContentError(
            f"{self.name} is not {' or '.join(encodings)} text. "
            f"Save it as UTF-8, or name its encoding with {option('encoding')}."
        )

    def _likely_encodings(self) -> list[str]:
        for mark, encoding in _MARKS.items():
            if self.data.startswith(mark):
                return [encoding]
        if self.encoding is not None:
            return [self.encoding]
        for encoding, high_bytes in ("utf-16-le", self.data[1:8:2]), ("utf-16-be", self.data[:8:2]):
            if high_bytes == bytes(4):
                return [encoding]
        # Latin-1 takes any bytes, and so lets `text` say that the file is binary.
        return ["latin-1"] if b"\0" in self.data else ["utf-8", "windows-1252"]


def list_files(paths: FilePath | Iterable[FilePath]) -> list[Path]:
    """The files that paths, folders and patterns such as ``*.dly`` stand for."""
    if isinstance(paths, str | os.PathLike) or not isinstance(paths, Iterable):
        paths = [paths]
    files = []
    for given in paths:
        if not isinstance(given, str | os.PathLike):
            raise TypeError(f"A path to a file is needed, got {type(given).__name__}.")
        path = Path(given).expanduser()
        if path.is_dir():
            found = [file for file in path.iterdir() if file.is_file() and _visible(file.name)]
        elif path.exists():
            found = [path]
        else:
            found = list(path.parent.glob(path.name))
        if not found:
            raise FileNotFoundError(f"There is no file {'in' if path.is_dir() else 'at'} {path}.")
        files += sorted(found)
    if not files:
        raise InputError("The list of paths is empty; at least one file is needed.")
    return list(dict.fromkeys(files))


def open_sources(
    paths: FilePath | Iterable[FilePath], encoding: str | None = None, sheet: str | None = None
) -> Iterator[Source]:
    """Everything that `paths` hold, one at a time."""
    for path in list_files(paths):
        name, stem = str(path), _SUFFIXES.sub("", path.name)
        check_size(name, path.stat().st_size, "bytes")
        with path.open("rb") as stream:
            data = _decompressed(name, _read_within_limit(name, stream))
        if data.startswith(b"PK\x03\x04"):
            yield from _unzipped(Source(name, stem, data, encoding), sheet)
        else:
            yield Source(name, stem, data, encoding)


def _visible(name: str) -> bool:
    return not name.startswith((".", "~$"))  # Excel's lock files begin with ~$.


def _read_within_limit(name: str, stream: Any) -> bytes:
    content = BytesIO()
    while chunk := stream.read(2**20):
        content.write(chunk)
        check_size(name, content.tell(), "bytes")
    return content.getvalue()


def _decompressed(name: str, data: bytes) -> bytes:
    for signature, module in _DECOMPRESSORS.items():
        if data.startswith(signature):
            with _unpacking(name), module.open(BytesIO(data)) as stream:
                return _read_within_limit(name, stream)
    return data


def _unzipped(packed: Source, sheet: str | None) -> list[Source]:
    with _unpacking(packed.name), zipfile.ZipFile(BytesIO(packed.data)) as archive:
        check_size(packed.name, sum(member.file_size for member in archive.infolist()), "bytes")
        if "xl/workbook.xml" not in archive.namelist():
            members = [name for name in sorted(archive.namelist()) if not name.endswith("/")]
            return [
                Source(
                    f"{packed.name}/{member}",
                    _SUFFIXES.sub("", Path(member).name),
                    _read_within_limit(packed.name, archive.open(member)),
                    packed.encoding,
                )
                for member in members
                if _visible(Path(member).name)
            ]
    sheets = sheets_as_csv(packed.name, packed.data, sheet)
    alone = len(sheets) == 1 and sheet is None
    return [
        Source(f"{packed.name}, sheet {title!r}", packed.stem if alone else title, text.encode())
        for title, text in sheets.items()
    ]


@contextmanager
def _unpacking(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGE, zipfile.BadZipFile) as error:
        raise InputError(f"{name} cannot be unpacked; it may be cut short ({error}).") from None
