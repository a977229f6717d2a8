"""The papers' estimators as named sets of options."""

import tomllib
from pathlib import Path
from typing import Any

from smre_cli.errors import SettingsError

_PACKAGE = Path(__file__).resolve().parents[1]


def _folder() -> Path:
    # The wheel carries a copy of configs/presets; a checkout has only the original.
    packaged = _PACKAGE / "_presets"
    return packaged if packaged.is_dir() else _PACKAGE.parent / "configs" / "presets"


def preset_names() -> list[str]:
    """Every name that ``--preset`` takes."""
    return sorted(path.stem for path in _folder().glob("*.toml"))


def load_preset(name: str) -> dict[str, Any]:
    """The options that a preset sets."""
    if name not in preset_names():
        raise SettingsError(f"There is no preset {name!r}. Choose from {', '.join(preset_names())}.")
    options = tomllib.loads((_folder() / f"{name}.toml").read_text(encoding="utf-8"))
    del options["schema"]
    return options
