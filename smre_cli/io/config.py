"""TOML files of settings. What the keys mean is the caller's business."""

import re
import tomllib
from pathlib import Path
from typing import Any

from smre_cli.errors import FileError, SettingsError
from smre_cli.io.files import reading
from smre_cli.io.text import read_text

SCHEMA = 1
# Whatever reads the values may recurse too.
_DEEPEST = 32

_HINTS = (
    (r"=\s*[-+]?\d+,\d", "Write decimals with a point, as in 0.9."),
    (r"[\u2018\u2019\u201c\u201d\u201e]", "Use straight quotes."),
    (r'"[^"]*\\', "Put a path with backslashes in single quotes."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"[\u00a0\u200b\u202f]", "Replace the invisible or non-breaking space on that line."),
    (r"=\s*[-+]?\.\d", "Put a digit before the point, as in 0.9."),
)


def read_config(path: str | Path) -> dict[str, Any]:
    """The file's tables and values, with ``_`` for ``-`` in every key and without the ``schema`` key."""
    path = Path(path)
    try:
        with reading(path):
            text = read_text(path)
    except FileError as error:
        raise SettingsError(str(error)) from error
    try:
        values = _with_underscores(tomllib.loads(text), path)
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(_explain(error, text, path)) from error
    except SettingsError:
        raise
    except (RecursionError, ValueError) as error:
        raise SettingsError(f"{path} holds a value too long or too deeply nested. Simplify it.") from error

    schema = values.pop("schema", SCHEMA)
    if type(schema) is int and schema == SCHEMA:
        return values
    key = re.search(r"^[ \t]*[\"']?schema\b", text, re.MULTILINE)
    line = text.count("\n", 0, key.start()) + 1 if key else 1
    if type(schema) is int and schema > SCHEMA:
        raise SettingsError(
            f"{path}, line {line}: schema {schema} is newer than schema {SCHEMA}. Upgrade smre."
        )
    raise SettingsError(f"{path}, line {line}: schema {schema!r} is unknown. Write schema = {SCHEMA}.")


def _with_underscores(value: Any, path: Path, depth: int = 0) -> Any:
    if depth > _DEEPEST:
        raise RecursionError
    if isinstance(value, list):
        return [_with_underscores(item, path, depth + 1) for item in value]
    if not isinstance(value, dict):
        return value
    table = {}
    for key, item in value.items():
        name = key.replace("-", "_")
        if name in table:
            raise SettingsError(f"{path} sets {name} twice, with - and with _. Remove one.")
        table[name] = _with_underscores(item, path, depth + 1)
    return table


def _explain(error: tomllib.TOMLDecodeError, text: str, path: Path) -> str:
    lines = text.rstrip("\n").split("\n")
    cause, _, place = str(error).rpartition(" (at ")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    hint = next(
        (hint for pattern, hint in _HINTS if re.search(pattern, lines[number - 1])),
        'Write each setting once, as name = value, with text in "quotes".',
    )
    return f"{path}, line {number}: not valid TOML ({cause or error}). {hint}"
