"""R's own serialisation (version 2, native byte order), for the few types that we exchange.

Bytes pass unharmed through every version of reticulate and rpy2, whose conversions of arrays,
NA and scalars differ. The format is described in the "R Internals" manual.

    R                                 Python
    NULL                              None
    vector of length 1 without dim    bool, int, float or str
    any other vector or array         numpy array
    list, named or not                dict or list
"""

import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

# Each item starts with an integer of flags, whose lowest byte is one of these types.
_SYMBOL = 1
_PAIRLIST = 2
_CHAR = 9
_LOGICAL = 10
_INTEGER = 13
_REAL = 14
_STRING = 16
_LIST = 19
_NULL = 254
_REFERENCE = 255
# These are its higher bits.
_IS_OBJECT = 1 << 8
_HAS_ATTRIBUTES = 1 << 9
_HAS_TAG = 1 << 10
_UTF8 = 1 << 15
NA_INTEGER = -(2**31)
# Native binary, in format 2, as if written by R 4.0.0, and readable from R 2.3.0 on.
_HEADER = b"B\n" + struct.pack("=3i", 2, 0x040000, 0x020300)


@dataclass(frozen=True)
class RValue:
    """A value with exactly these attributes. An array wrapped in one gets no `dim`."""

    value: Any
    attributes: dict[str, Any]


def vector(values: Any) -> RValue:
    """The values as a plain R vector, where a bare array would get a `dim`."""
    return RValue(np.asarray(values), {})


def data_frame(columns: dict[str, Any]) -> RValue:
    first = next(iter(columns.values()))
    rows = len(first.value if isinstance(first, RValue) else first)
    # R stores the row names 1 to n as c(NA, -n).
    compact = vector(np.array([NA_INTEGER, -rows] if rows else [], dtype=np.int32))
    vectors = {name: x if isinstance(x, RValue) else vector(x) for name, x in columns.items()}
    return RValue(vectors, {"class": "data.frame", "row.names": compact})


def dumps(value: Any) -> bytearray:
    parts: list[Any] = [_HEADER]
    _write(value, parts)
    return bytearray().join(parts)


def loads(data: Any) -> Any:
    reader = _Reader(memoryview(data).cast("B"))
    if bytes(reader.take(len(_HEADER))[:6]) != _HEADER[:6]:
        raise ValueError("expected the output of serialize(x, NULL, xdr = FALSE, version = 2)")
    return reader.item()


def _integers(*values: int) -> bytes:
    return struct.pack(f"={len(values)}i", *values)


def _text(text: str) -> bytes:
    encoded = text.encode("utf-8", "replace")
    return _integers(_CHAR | _UTF8, len(encoded)) + encoded


def _write(value: Any, parts: list[Any]) -> None:
    """Add one item to `parts`: its flags, its length and elements, and then any attributes."""
    attributes: dict[str, Any] = {}
    if isinstance(value, RValue):
        attributes = dict(value.attributes)
        value = value.value
    elif isinstance(value, np.ndarray):
        attributes["dim"] = vector(np.array(value.shape or (1,)))
    if value is None:
        parts.append(_integers(_NULL))
        return
    if isinstance(value, dict):
        attributes = {"names": vector(np.array(list(value), dtype=str)), **attributes}
        value = list(value.values())
    flags = (_HAS_ATTRIBUTES if attributes else 0) | (_IS_OBJECT if "class" in attributes else 0)
    if isinstance(value, list | tuple):
        parts.append(_integers(_LIST | flags, len(value)))
        for element in value:
            _write(element, parts)
    else:
        _write_atomic(np.asarray(value).ravel(order="F"), flags, parts)
    for name, attribute in attributes.items():
        parts.append(_integers(_PAIRLIST | _HAS_TAG, _SYMBOL) + _text(name))
        _write(attribute, parts)
    if attributes:
        parts.append(_integers(_NULL))


def _write_atomic(values: np.ndarray, flags: int, parts: list[Any]) -> None:
    kind = values.dtype.kind
    if kind in "iu" and len(values) and (values.max() >= 2**31 or values.min() < NA_INTEGER):
        kind = "f"  # R's integers have only 32 bits
    if kind in "biuf":
        code = {"b": _LOGICAL, "f": _REAL}.get(kind, _INTEGER)
        numbers = np.ascontiguousarray(values, np.float64 if kind == "f" else np.int32)
        parts += [_integers(code | flags, len(values)), numbers.data]
    elif all(isinstance(element, str) for element in values):
        parts += [_integers(_STRING | flags, len(values)), *map(_text, values)]
    else:
        raise TypeError(f"a {type(values[0]).__name__} cannot be passed to R")


class _Reader:
    """A position in a message, and the symbols so far, to which later items may refer."""

    def __init__(self, data: memoryview) -> None:
        self.data = data
        self.position = 0
        self.symbols: list[str] = []

    def take(self, size: int) -> memoryview:
        if size < 0 or self.position + size > len(self.data):
            raise ValueError("the message from R is cut short, or holds a vector that is too long")
        self.position += size
        return self.data[self.position - size : self.position]

    def integer(self) -> int:
        return int(struct.unpack("=i", self.take(4))[0])

    def item(self) -> Any:
        """Read the next item, as the Python value in the module's table."""
        flags = self.integer()
        code = flags & 0xFF
        if code == _NULL:
            return None
        if code == _REFERENCE:
            return self.symbols[(flags >> 8) - 1]
        if code == _SYMBOL:
            self.symbols.append(self.item())
            return self.symbols[-1]
        if code == _PAIRLIST:  # attributes: a name, its value, and then the rest of them
            name = self.item()
            value = self.item()
            return {name: value, **(self.item() or {})}
        if code not in (_CHAR, _LOGICAL, _INTEGER, _REAL, _STRING, _LIST):
            raise TypeError("only numbers, text, logical values and lists can be passed from R")
        length = self.integer()
        if code == _CHAR:
            return None if length < 0 else str(self.take(length), "utf-8", "replace")
        values = self.vector(code, length)
        attributes = self.item() if flags & _HAS_ATTRIBUTES else {}
        if code == _LIST:
            names = attributes.get("names")
            if names is None:
                return values
            return dict(zip(np.ravel(names).tolist(), values, strict=True))
        if "dim" in attributes:
            return values.reshape(np.atleast_1d(attributes["dim"]), order="F")
        return values.tolist()[0] if length == 1 else values

    def vector(self, code: int, length: int) -> Any:
        """Read the elements of a vector. NA is None in text, and NaN among numbers or logicals."""
        if code in (_LIST, _STRING):
            items = [self.item() for _ in range(length)]
            return items if code == _LIST else np.array(items, object if None in items else str)
        if code == _REAL:
            return np.frombuffer(self.take(8 * length), np.float64).copy()  # and so aligned
        values = np.frombuffer(self.take(4 * length), np.int32)
        missing = values == NA_INTEGER
        if missing.any():
            return np.where(missing, np.nan, values)
        return values.astype(bool if code == _LOGICAL else np.int64)
