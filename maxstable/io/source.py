"""Open input files: folders, patterns, compressed files, archives and workbooks."""

import bz2
import glob
import gzip
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property, partial
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import IO, Any, Self, TypeAlias

import attrs

from maxstable._core.progress import counted
from maxstable._core.typing import FilePath
from maxstable.exceptions import InputError
from maxstable.io.decoding import declared_encoding, decode_blocks
from maxstable.io.limits import check_size
from maxstable.io.parquet import parquet_as_csv
from maxstable.io.workbook import sheets_as_csv

Opener: TypeAlias = Callable[[], IO[bytes]]

CHUNK_BYTES = 2**22
_OPENING_BYTES = 8
_DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_DAMAGED_FILE_ERRORS = (OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError)
_SUFFIXES = re.compile(r"(\.(csv|tsv|txt|dat|xlsx|parquet|gz|bz2|xz|zip))+$", re.IGNORECASE)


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
    """

    name: str
    stem: str
    opening: bytes
    chunks: Callable[[], Iterable[bytes]]
    encoding: str | None = None
    path: Path | None = None
    decimal: str | None = None
    first_row: int = 1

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
        return decode_blocks(
            self.name, self.chunks(), declared_encoding(self.opening, self.encoding)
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
    chunks = partial(parquet_as_csv, source.name, opener)
    return InputFile(source.name, source.stem, b"", chunks, decimal=".")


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
    sheets = sheets_as_csv(workbook.name, workbook.data, sheet)
    for title, text in sheets.items():
        stem = workbook.stem if len(sheets) == 1 and sheet is None else title
        yield InputFile.of_text(f"{workbook.name}, sheet {title!r}", stem, text)


@contextmanager
def _unpacking_errors(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGED_FILE_ERRORS, zipfile.BadZipFile) as error:
        raise InputError(f"{name} cannot be unpacked; it may be cut short ({error}).") from None
