"""Results as bytes and back, bit for bit, in a form whose reading runs no code.

Each value is a one-byte tag and its contents. This is part of the checkpoint's format.
"""

import math
import struct
from typing import Any

import numpy as np

from mpifit.runtime.tasks import Result

_COUNT = struct.Struct("<cQ")
_FLOAT = struct.Struct("<cd")
_CONSTANTS = {b"N": None, b"T": True, b"F": False}


def encode(result: Result) -> bytes:
    """Tuples become lists, numpy scalars become Python's, and arrays take C order."""
    if not isinstance(result, dict):
        raise TypeError(f"a result is a dict, not {type(result).__name__}")
    parts: list[bytes] = []
    _write(result, parts)
    return b"".join(parts)


def decode(data: bytes) -> Result:
    result: Result = _read(data, 0)[0]
    return result


def _write(value: Any, parts: list[bytes]) -> None:
    if isinstance(value, float):
        parts.append(_FLOAT.pack(b"f", value))
    elif isinstance(value, str):
        text = value.encode(errors="surrogatepass")
        parts += _COUNT.pack(b"s", len(text)), text
    elif value is None:
        parts.append(b"N")
    elif isinstance(value, bool):
        parts.append(b"T" if value else b"F")
    elif isinstance(value, int):
        # Of any size, since a random generator's state holds 128-bit integers.
        size = value.bit_length() // 8 + 1
        parts += _COUNT.pack(b"i", size), value.to_bytes(size, "little", signed=True)
    elif isinstance(value, list | tuple):
        parts.append(_COUNT.pack(b"l", len(value)))
        for item in value:
            _write(item, parts)
    elif isinstance(value, dict):
        parts.append(_COUNT.pack(b"d", len(value)))
        for key, item in value.items():
            if not isinstance(key, str):
                raise TypeError(f"the keys of a result are strings, not {key!r}")
            _write(key, parts)
            _write(item, parts)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufcSU":
        parts.append(_COUNT.pack(b"a", value.ndim))
        _write(value.dtype.str, parts)
        parts += struct.pack(f"<{value.ndim}Q", *value.shape), value.tobytes()
    elif isinstance(value, np.bool_ | np.integer | np.float32 | np.float16):
        _write(value.item(), parts)
    else:
        kind = f"an array of {value.dtype}" if isinstance(value, np.ndarray) else type(value).__name__
        raise TypeError(f"a result holds plain data, not {kind}")


def _read(data: bytes, at: int) -> tuple[Any, int]:
    """The value that starts at an offset, and the offset after it."""
    tag = data[at : at + 1]
    if tag == b"f":
        return _FLOAT.unpack_from(data, at)[1], at + _FLOAT.size
    if tag in _CONSTANTS:
        return _CONSTANTS[tag], at + 1
    count = _COUNT.unpack_from(data, at)[1]
    at += _COUNT.size
    if tag == b"s":
        return data[at : at + count].decode(errors="surrogatepass"), at + count
    if tag == b"i":
        return int.from_bytes(data[at : at + count], "little", signed=True), at + count
    if tag == b"l":
        items = []
        for _ in range(count):
            item, at = _read(data, at)
            items.append(item)
        return items, at
    if tag == b"d":
        entries = {}
        for _ in range(count):
            key, at = _read(data, at)
            entries[key], at = _read(data, at)
        return entries, at
    if tag == b"a":
        dtype, at = _read(data, at)
        shape = struct.unpack_from(f"<{count}Q", data, at)
        at += 8 * count
        flat = np.frombuffer(data, dtype, math.prod(shape), at)
        # The copy is aligned and writable, as compiled kernels expect.
        return flat.reshape(shape).copy(), at + flat.nbytes
    raise ValueError(f"unknown tag {tag!r} in an encoded result")
