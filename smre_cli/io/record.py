"""The JSON record that is written beside each result."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from smre_cli._version import __version__

SCHEMA = 1

Record = dict[str, Any]


def record_path(output: Path) -> Path:
    """``clean.tif.json`` for ``clean.tif``."""
    return output.with_name(output.name + ".json")


def stamped(**fields: Any) -> Record:
    """``fields`` under the schema and version that every JSON document of ours starts with."""
    return {"schema": SCHEMA, "version": __version__, **fields}


def to_json(document: Mapping[str, Any]) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    text = json.dumps(plain(document), indent=2, ensure_ascii=False, allow_nan=False) + "\n"
    # A file name that is not valid Unicode holds lone surrogates, which only an escape can carry.
    return text.encode("utf-8", "backslashreplace").decode("utf-8")


def read_record(path: Path) -> Record | None:
    """The record or batch report at ``path``, or None if there is none of ours."""
    try:
        document = json.loads(path.read_bytes()) if path.is_file() else None
    except (OSError, ValueError, RecursionError):
        return None
    if isinstance(document, dict) and document.get("schema") == SCHEMA:
        return document if {"version", "command"} <= document.keys() else None
    return None


def recorded_inputs(record: Record | None) -> list[Path]:
    """The files that a record's result was made from."""
    names = (record or {}).get("input")
    return [Path(name) for name in (names if isinstance(names, list) else [names]) if isinstance(name, str)]


def plain(value: Any) -> Any:
    """``value`` in the types of JSON."""
    if isinstance(value, Mapping):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [plain(item) for item in value]
    if isinstance(value, Path):
        return str(value.absolute())
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value
