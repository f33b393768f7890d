"""Opening files with clear errors, and writing them whole or not at all."""

import codecs
import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from jaxhbf.numerics.errors import InputError

MOST_TEXT_BYTES = 2**28


def existing(path: str | os.PathLike) -> Path:
    """`path`, which must be a file with something in it."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder: name a file in it.")
    if not path.is_file():
        raise InputError(f"{path} does not exist: check the name and the folder.")
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty: save or copy it again.")
    return path


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a parser raises on a damaged file into one clear error."""
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check its permissions.") from error
    except Exception as error:
        raise InputError(
            f"{path} is cut off, damaged or not {kind} ({type(error).__name__}: {error!s:.120}). Save or copy it again."
        ) from error


def read_text(path: Path) -> tuple[str, bool]:
    """A file's text with plain line ends, and whether its encoding is certain.

    It is not for a legacy code page, which is read as Windows-1252.
    """
    if existing(path).stat().st_size > MOST_TEXT_BYTES:
        raise InputError(f"{path} is larger than the limit of {MOST_TEXT_BYTES >> 20} MB for a text file: split it.")
    with reading(path, "text"):
        raw = path.read_bytes()
        if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            encoding = "utf-32"
        elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            encoding = "utf-16"
        elif raw.count(0) > len(raw) // 4:
            encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
        else:
            encoding = "utf-8"
        try:
            text, certain = raw.decode(encoding), True
        except UnicodeDecodeError:
            if encoding != "utf-8":
                raise
            text, certain = raw.decode("cp1252", errors="replace"), False
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n"), certain


@contextlib.contextmanager
def atomic(path: str | os.PathLike) -> Iterator[Path]:
    """A scratch file to write, which replaces `path` only once it is complete and on the disk."""
    path = Path(path)
    scratch = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:
        raise InputError(
            f"{path} could not be written: {error.strerror or error}. Earlier files are whole. "
            "Free some space or choose another --out, and run the same command again."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def save_arrays(path: Path, arrays: dict[str, Any], *, matlab: bool, compress: bool = True) -> None:
    """Write named arrays, atomically."""
    with atomic(path) as scratch, scratch.open("wb") as file:
        if matlab:
            scipy.io.savemat(file, arrays, do_compression=compress, oned_as="column", long_field_names=True)
        else:
            (np.savez_compressed if compress else np.savez)(file, **arrays)


def require_version(path: Path, found: int, supported: int) -> None:
    """Refuse a file from a later release."""
    if found > supported:
        raise InputError(f"{path} has format version {found}, and this jaxhbf reads up to {supported}: upgrade jaxhbf.")
