"""Reads what `torch.save` wrote without running any of it. Importing this imports torch.

torch's `weights_only` refuses a whole checkpoint for one `argparse.Namespace` in it. Here every
class and function that the file names becomes an inert record, and tensors are rebuilt afterwards.
"""

import io
import pickle
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO, Any, ClassVar, Self

import torch

_LEGACY_MAGIC = 0x1950A86A20F9469CFC6C
_STORAGES = {
    "FloatStorage": torch.float32,
    "DoubleStorage": torch.float64,
    "HalfStorage": torch.float16,
    "BFloat16Storage": torch.bfloat16,
    "LongStorage": torch.int64,
    "IntStorage": torch.int32,
    "ShortStorage": torch.int16,
    "CharStorage": torch.int8,
    "ByteStorage": torch.uint8,
    "UntypedStorage": torch.uint8,
    "BoolStorage": torch.bool,
    "ComplexFloatStorage": torch.complex64,
}
# A file that calls into these is no checkpoint. It could do no harm here, but is refused.
_PROGRAMS = {"os", "posix", "nt", "subprocess", "sys", "socket", "shutil", "runpy", "importlib"}
_RUNS_CODE = {"eval", "exec", "execfile", "compile", "open", "__import__"}


class _Record:
    """What the file would have built: the arguments of the call, and what was then put in."""

    origin: ClassVar[tuple[str, str]]
    arguments: tuple[Any, ...]
    entries: dict[Any, Any]
    members: list[Any]
    state: Any

    def __new__(cls, *arguments: Any, **_: Any) -> Self:
        module, name = cls.origin
        if module in _PROGRAMS or (
            name in _RUNS_CODE and module.strip("_") in ("builtins", "builtin", "io")
        ):
            raise pickle.UnpicklingError(f"it calls {module}.{name}")
        record = super().__new__(cls)
        record.arguments, record.entries, record.members, record.state = arguments, {}, [], None
        return record

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def __setitem__(self, key: Any, value: Any) -> None:
        self.entries[key] = value

    def append(self, value: Any) -> None:
        self.members.append(value)

    def extend(self, values: Iterable[Any]) -> None:
        self.members.extend(values)


class _Storage:
    __slots__ = ("dtype", "key")

    def __init__(self, dtype: torch.dtype, key: str) -> None:
        self.dtype, self.key = dtype, key


class _InertUnpickler(pickle.Unpickler):
    def __init__(self, stream: IO[bytes]) -> None:
        super().__init__(stream, encoding="latin1")
        self.dtypes: dict[str, torch.dtype] = {}

    def find_class(self, module: str, name: str) -> type[_Record]:
        return type("Record", (_Record,), {"origin": (module, name)})

    def persistent_load(self, reference: Any) -> Any:
        if reference[0] == "module":  # Before torch 1.6, a module's class came with its source.
            return reference[1]
        key = str(reference[2])
        self.dtypes[key] = _STORAGES[reference[1].origin[1]]
        return _Storage(self.dtypes[key], key)


def read_torch_file(path: Path) -> Any:
    """Tensors, numbers, text, lists and dicts. An object becomes a dict, and a module its state."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            folder = archive.namelist()[0].partition("/")[0]
            if f"{folder}/constants.pkl" in archive.namelist():
                raise pickle.UnpicklingError("it is TorchScript")
            root = _InertUnpickler(io.BytesIO(archive.read(f"{folder}/data.pkl"))).load()
            return _Rebuilder(lambda key: archive.read(f"{folder}/data/{key}")).plain(root)
    with path.open("rb") as stream:
        magic, _, _ = (_InertUnpickler(stream).load() for _ in range(3))
        if magic != _LEGACY_MAGIC:
            raise pickle.UnpicklingError("torch did not write it")
        root, contents = (unpickler := _InertUnpickler(stream)).load(), {}
        for key in _InertUnpickler(stream).load():
            count = int.from_bytes(stream.read(8), "little")
            contents[key] = stream.read(count * unpickler.dtypes[key].itemsize)
        return _Rebuilder(contents.__getitem__).plain(root)


class _Rebuilder:
    def __init__(self, read: Callable[[str], bytes]) -> None:
        self._read, self._done = read, dict[int, tuple[Any, Any]]()
        self._storages: dict[str, torch.Tensor] = {}

    def plain(self, value: Any) -> Any:
        if not isinstance(value, dict | list | tuple | _Record):
            return value if isinstance(value, str | bytes | int | float) else None
        if id(value) not in self._done:
            self._done[id(value)] = value, None  # What a cycle finds.
            self._done[id(value)] = value, self._convert(value)
        return self._done[id(value)][1]

    def _convert(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: self.plain(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return type(value)(map(self.plain, value))
        name, arguments = value.origin[1], value.arguments
        if name in ("_rebuild_tensor", "_rebuild_tensor_v2"):
            return self._tensor(*arguments[:4])
        if name.startswith("_rebuild_parameter") or name == "Size":
            return self.plain(arguments[0])
        if name == "_rebuild_from_type_v2" and isinstance(arguments[2][0], _Storage):
            return self._tensor(*arguments[2][:4])
        if name == "OrderedDict" and arguments:  # As Python 2 wrote it.
            return self.plain(dict(arguments[0]))
        state = value.state if isinstance(value.state, dict) else {}
        if "_parameters" in state and "_modules" in state:
            return self._module_state(state)
        return self.plain(value.entries or value.members or state)

    def _module_state(self, state: dict[str, Any]) -> dict[str, Any]:
        unsaved = state.get("_non_persistent_buffers_set", ())
        unsaved = unsaved.arguments[0] if isinstance(unsaved, _Record) else unsaved
        own = self.plain(state["_parameters"]) | self.plain(state["_buffers"])
        found = {k: v for k, v in own.items() if v is not None and k not in unsaved}
        for name, inner in self.plain(state["_modules"]).items():
            found |= {f"{name}.{key}": tensor for key, tensor in (inner or {}).items()}
        return found

    def _tensor(self, storage: _Storage, offset: int, shape: Any, stride: Any) -> torch.Tensor:
        if storage.key not in self._storages:
            content = bytearray(self._read(storage.key))
            self._storages[storage.key] = (
                torch.frombuffer(content, dtype=storage.dtype)
                if content
                else torch.empty(0, dtype=storage.dtype)
            )
        return self._storages[storage.key].as_strided(shape, stride, offset)
