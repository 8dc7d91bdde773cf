"""A number for each name that is the same in every file, process and release."""

import numpy as np
import pyarrow as pa

from cacheopt.arrays import Floats
from cacheopt.compiled import compiled

SLASH = ord("/")
HASH = ord("#")
COLON = ord(":")
DOT = ord(".")
FNV_BASIS = np.uint64(0xCBF29CE484222325)
FNV_PRIME = np.uint64(0x100000001B3)
MIXERS = (np.uint64(0xFF51AFD7ED558CCD), np.uint64(0xC4CEB9FE1A85EC53))  # MurmurHash3's; FNV alone keeps patterns
SHIFT = np.uint64(33)


def fractions(names: pa.Array) -> Floats:
    """Evenly spread from 0 to 1. Every spelling of an object, and each of its slices, has the same."""
    texts = names.cast(pa.large_string())
    _, offsets, letters = texts.buffers()
    bounds = np.frombuffer(offsets, np.int64)[texts.offset : texts.offset + len(texts) + 1]
    return _fractions(bounds, np.frombuffer(letters or b"", np.uint8))


@compiled
def _fractions(bounds: np.ndarray, letters: np.ndarray) -> Floats:
    found = np.empty(len(bounds) - 1)
    for name in range(len(found)):
        low, high = bounds[name], bounds[name + 1]
        first = _start_of_path(letters, low, high)
        state = FNV_BASIS
        for at in range(first, high):
            if letters[at] == HASH and at > first:
                break
            state = (state ^ np.uint64(letters[at])) * FNV_PRIME
        for mixer in MIXERS:
            state = (state ^ (state >> SHIFT)) * mixer
        found[name] = (state ^ (state >> SHIFT)) / 2.0**64
    return found


@compiled
def _start_of_path(letters: np.ndarray, low: int, high: int) -> int:
    """Past any scheme and host. What comes before the first slash is a host if it has a dot or follows a scheme."""
    at, is_host = low, False
    while at < high:
        if letters[at] == COLON and at + 2 < high and letters[at + 1] == letters[at + 2] == SLASH:
            at, is_host = at + 2, True
        elif letters[at] == SLASH:
            return at if is_host else low
        elif letters[at] == DOT:
            is_host = True
        at += 1
    return low
