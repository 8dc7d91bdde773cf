"""A file's bytes in blocks, unpacked if it is gzip, and never more than the limits allow."""

import gzip
import zlib
from collections.abc import Iterator
from io import BufferedReader
from pathlib import Path
from typing import Any

from cacheopt.errors import InputError
from cacheopt.io import limits

_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or name a workbook .xlsx",
    b"\xd0\xcf\x11\xe0": "an .xls workbook or one with a password; save it as plain .xlsx or CSV",
    b"\xfd7zXZ\x00": "packed with xz; unpack it or use gzip",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it or use gzip",
    b"BZh91AY&SY": "packed with bzip2; unpack it or use gzip",
    b"%PDF-": "a PDF document",
}


def open_input(path: Path) -> BufferedReader:
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def blocks(path: Path, *, most: float = float("inf"), ratio: int = limits.PACKED_RATIO) -> Iterator[bytes]:
    with open_input(path) as file:
        start = file.peek(16)
        for magic, what in _OTHER_FORMATS.items():
            if start.startswith(magic):
                raise InputError(f"{path} is {what}")
        require_size(path, path.stat().st_size, most)
        packed: Any = _Counted(file)
        stream = gzip.GzipFile(fileobj=packed) if start.startswith(b"\x1f\x8b") else packed
        size, held = 0, []
        try:
            while block := stream.read(limits.MB):
                size += len(block)
                require_size(path, size, most)
                require_ratio(path, size, packed.count, ratio)
                # What looks like a bomb is held back, so that it is refused before time is spent on it.
                held.append(block)
                if size <= ratio * packed.count:
                    yield from held
                    held.clear()
            yield from held
        except EOFError:
            raise InputError(f"{path}: the gzip file is cut short; copy it again") from None
        except (gzip.BadGzipFile, zlib.error) as error:
            raise InputError(f"{path}: the gzip file is damaged ({error})") from None


def require_size(path: Path, size: int, most: float) -> None:
    if size > most:
        raise InputError(f"{path} holds more than {most / limits.MB:,.0f} MiB, the limit for its kind of file")


def require_ratio(path: Path, unpacked: int, packed: int, ratio: int = limits.PACKED_RATIO) -> None:
    if unpacked > max(limits.PACKED_GRACE, ratio * packed):
        raise InputError(
            f"{path} unpacks to over {ratio} times its size, the limit that guards against compression bombs"
        )


class _Counted:
    """Counts the bytes read, which a pipe cannot tell."""

    def __init__(self, file: BufferedReader) -> None:
        self.file, self.count = file, 0

    def read(self, size: int) -> bytes:
        block = self.file.read(size)
        self.count += len(block)
        return block
