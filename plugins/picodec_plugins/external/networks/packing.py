"""What `compress` returned, as counted bytes: strings, shapes and side information of any nesting.

Each value is a number, `size * 16 + tag`, then its own numbers and the values inside it. Strings of
bytes follow all the numbers, in order.
"""

import math
import struct
from collections.abc import Mapping
from enum import IntEnum
from typing import Any

import numpy as np
import torch

from picodec import DecodeError, PluginError
from picodec.toolkit import Reader

_DTYPES = (
    *("bool", "uint8", "int8", "int16", "int32", "int64", "float16", "float32", "float64"),
    *("uint16", "uint32", "uint64"),
)
_CONSTANTS = (None, False, True)
_LARGEST = 2**30


class _Tag(IntEnum):
    BYTES, LIST_OF_ONE_STRING, LIST, TUPLE, SIZE, DICT, TEXT, CONSTANT = range(8)
    WHOLE, LARGE, FLOAT, ARRAY, TENSOR, SCALAR = range(8, 14)


def pack(value: Any) -> tuple[list[int], bytes]:
    """The numbers and the payload for `frame`."""
    numbers, strings = list[int](), list[bytes]()

    def begin(tag: _Tag, size: int = 0, content: bytes = b"") -> None:
        numbers.append(16 * size + tag)
        strings.append(content)

    def add(item: Any) -> None:
        if isinstance(item, torch.Tensor | np.ndarray | np.generic) and not isinstance(item, str):
            array = item.detach().cpu().numpy() if isinstance(item, torch.Tensor) else item
            if array.dtype.name not in _DTYPES:
                raise PluginError(f"compress() returned an array of {array.dtype}; use numbers")
            tag = _Tag.TENSOR if isinstance(item, torch.Tensor) else _Tag.ARRAY
            content = array.astype(array.dtype.newbyteorder("<")).tobytes()
            begin(_Tag.SCALAR if isinstance(item, np.generic) else tag, array.ndim, content)
            numbers.extend([_DTYPES.index(array.dtype.name), *array.shape])
        elif isinstance(item, bytes | bytearray | memoryview):
            begin(_Tag.BYTES, len(bytes(item)), bytes(item))
        elif isinstance(item, list) and len(item) == 1 and isinstance(item[0], bytes):
            begin(_Tag.LIST_OF_ONE_STRING, len(item[0]), item[0])
        elif isinstance(item, torch.Size):
            begin(_Tag.SIZE, len(item))
            numbers.extend(item)
        elif isinstance(item, list | tuple):
            begin(_Tag.LIST if isinstance(item, list) else _Tag.TUPLE, len(item))
            for member in item:
                add(member)
        elif isinstance(item, Mapping):
            begin(_Tag.DICT, len(item))
            for member in (each for pair in item.items() for each in pair):
                add(member)
        elif isinstance(item, str):
            begin(_Tag.TEXT, len(item.encode()), item.encode())
        elif item is None or isinstance(item, bool):
            begin(_Tag.CONSTANT, _CONSTANTS.index(item))
        elif isinstance(item, int) and abs(item) < _LARGEST:
            begin(_Tag.WHOLE, 2 * abs(item) - (item < 0))
        elif isinstance(item, int):
            size = item.bit_length() // 8 + 1
            begin(_Tag.LARGE, size, item.to_bytes(size, signed=True))
        elif isinstance(item, float):
            begin(_Tag.FLOAT, 0, struct.pack("<d", item))
        else:
            raise PluginError(
                f"decompress() is given a {type(item).__name__}, which cannot be counted in bytes; "
                "let compress() return strings of bytes, numbers, tensors, lists and dicts"
            )

    add(value)
    return [len(numbers), *numbers], b"".join(strings)


def unpack(reader: Reader, device: torch.device) -> Any:
    """Undo `pack`. Tensors come back on `device`."""
    numbers = iter([reader.number() for _ in range(reader.number())])

    def take() -> Any:
        size, tag = divmod(next(numbers), 16)
        match _Tag(tag):
            case _Tag.BYTES:
                return reader.take(size)
            case _Tag.LIST_OF_ONE_STRING:
                return [reader.take(size)]
            case _Tag.LIST | _Tag.TUPLE:
                members = [take() for _ in range(size)]
                return members if tag == _Tag.LIST else tuple(members)
            case _Tag.SIZE:
                return torch.Size([next(numbers) for _ in range(size)])
            case _Tag.DICT:
                return {take(): take() for _ in range(size)}
            case _Tag.TEXT:
                return reader.take(size).decode()
            case _Tag.CONSTANT:
                return _CONSTANTS[size]
            case _Tag.WHOLE:
                return -(size + 1) // 2 if size % 2 else size // 2
            case _Tag.LARGE:
                return int.from_bytes(reader.take(size), signed=True)
            case _Tag.FLOAT:
                return struct.unpack("<d", reader.take(8))[0]
        dtype, shape = np.dtype(_DTYPES[next(numbers)]), [next(numbers) for _ in range(size)]
        content = reader.take(math.prod(shape) * dtype.itemsize)
        array = np.frombuffer(content, dtype.newbyteorder("<")).astype(dtype).reshape(shape)
        if tag == _Tag.TENSOR:
            return torch.from_numpy(array).to(device)
        return array[()] if tag == _Tag.SCALAR else array

    try:
        return take()
    except (StopIteration, ValueError, IndexError, TypeError, RecursionError) as error:
        raise DecodeError("the data is not what this network's compress() gives") from error
