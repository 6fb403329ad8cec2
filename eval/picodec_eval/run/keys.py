"""The keys under which results are cached. A key that changes makes users compute again."""

import hashlib
import inspect
import json
import re
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from picodec.registry import find_plugin
from picodec.system.files import file_digest
from picodec_eval.run.makers import Maker
from picodec_eval.run.released import RELEASED_SOURCES

# cloudpickle tags each class with a random number, which must not make a rerun look new.
_CLASS_TAG = re.compile(rb"\x8c [0-9a-f]{32}(?=\x94Nt)")


def result_key(maker: Maker, component: Any, target: float | None = None) -> str:
    """Changes with anything that could change a result, so that none is ever stale."""
    facts: list[Any] = [maker.name, target]
    facts += [str(getattr(component, name, "")) for name in ("fingerprint", "version")]
    if maker.registered:
        options = dict(component.options)
        facts.append({k: file_digest(v) if _is_file(v) else v for k, v in options.items()})
    else:
        facts.append(
            hashlib.sha256(_CLASS_TAG.sub(b"", maker.pickled or uuid.uuid4().bytes)).hexdigest()
        )
    package = find_plugin(maker.kind, maker.name).package if maker.registered else ""
    if not package.startswith("picodec "):
        # Researchers edit their plugins without changing the version number.
        facts.append(package)
        with suppress(OSError, TypeError):
            facts.append(_source_digest(type(component)))
    return hashlib.sha256(json.dumps(facts, sort_keys=True, default=str).encode()).hexdigest()[:24]


def _source_digest(kind: type) -> str:
    return RELEASED_SOURCES.get(kind.__module__) or file_digest(inspect.getfile(kind))


def _is_file(value: object) -> bool:
    return isinstance(value, Path) and value.is_file()
