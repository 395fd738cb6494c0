"""Reading text in whatever encoding it was saved, and writing files whole or not at all."""

import codecs
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from surefit.errors import InputError, quoted

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"{quoted(path)} is not the name of a file.")
    return Path(path)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def decode(raw: bytes, path: Path, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether its code page had to be guessed. Digits are the same in all of them."""
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if marked is None and raw[:200].count(0) > len(raw[:200]) // 4:  # UTF-16 without its mark
        marked = "utf-16-le" if raw[1:200:2].count(0) > raw[0:200:2].count(0) else "utf-16-be"
    chosen = marked or encoding
    try:
        text, guessed = raw.decode(chosen or "utf-8"), False
    except LookupError:
        raise InputError(
            f'encoding: {quoted(encoding)} is unknown. Try one such as "cp1252".'
        ) from None
    except UnicodeError:
        if chosen:
            raise InputError(
                f"{path} is not text in the encoding {chosen}. Save it as UTF-8."
            ) from None
        text, guessed = raw.decode("cp1252", errors="replace"), True
    # Ctrl-Z ends some old DOS files, and a mark is doubled by some converters.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n"), guessed


def check_writable(path: Path) -> None:
    """Fail before a long run, not after it."""
    try:
        with suppress(FileNotFoundError, NotADirectoryError):
            path.stat()  # a name that is too long, or a loop of links
        if path.is_dir() or not path.absolute().parent.is_dir():
            why = "it is a folder" if path.is_dir() else "its folder does not exist"
            raise InputError(f"Cannot write {path}: {why}.")
        if path.is_file() or not path.exists():  # a device or a pipe is written in place
            tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def write_atomically(path: Path, write: Callable[[Path], object]) -> None:
    """Write beside the file and then rename, so that a failure leaves the old one whole."""
    check_writable(path)
    target = path.resolve()  # keep a link a link
    scratch = target.with_name(f".{os.urandom(6).hex()}.tmp{target.suffix[:16]}")
    try:
        if target.exists() and not target.is_file():  # a device or a pipe cannot be replaced
            write(path)
            return
        write(scratch)
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            scratch.chmod(target.stat().st_mode)
        os.replace(scratch, target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    write_atomically(path, lambda scratch: scratch.write_bytes(text.encode(encoding)))


def write_new(path: Path, content: bytes) -> None:
    """Where no file is yet. If the disk is full, none is left to stand in the way of a retry."""
    file = path.open("xb")
    try:
        with file:
            file.write(content)
    except OSError:
        path.unlink(missing_ok=True)
        raise


def inert(text: str) -> str:
    """A spreadsheet would run a label such as =A1 as a formula. An apostrophe stops it."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return "'" + text if is_formula else text
