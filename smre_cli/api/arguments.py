"""From the keywords that several calls share to the settings of a restoration."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from smre_cli.io import read_config
from smre_cli.restoration.settings import Settings, resolve_settings

Config = str | PathLike[str] | None


def settings_of(config: Config, options: Mapping[str, Any]) -> Settings:
    return resolve_settings(options, {} if config is None else read_config(Path(config)))
