"""``smre calibrate``."""

import math
import re
from typing import Any

import click

from smre_cli.cli.config import with_settings
from smre_cli.cli.display import Display
from smre_cli.cli.options import (
    config_options,
    option,
    quiet_option,
    region_options,
    threads_option,
)
from smre_cli.cli.sections import SectionCommand
from smre_cli.cli.terminal import show, show_table
from smre_cli.errors import SettingsError
from smre_cli.io.record import stamped, to_json
from smre_cli.restoration.settings import Settings
from smre_cli.scheduling.events import Step

# The simulation holds several float64 copies of the grid; beyond this, a shape is a typing mistake.
_MOST_PIXELS = 2**31


@click.command(cls=SectionCommand)
@option("Options", "--shape", metavar="512x512", help="The grid: one, two or three sides, as ZxYxX.")
@option("Options", "--list", "list_cache", is_flag=True, help="List the cached tables.")
@option("Options", "--clear", "clear_cache", is_flag=True, help="Delete the cached tables.")
@option("Options", "--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
@region_options
@config_options
@threads_option
@quiet_option
@with_settings
def calibrate(
    settings: Settings, shape: str | None, list_cache: bool, clear_cache: bool, as_json: bool, quiet: bool
) -> None:
    """Simulate the bounds for a grid, or manage their cache.

    Restoring calibrates by itself. Use this to see the bounds, or to fill the cache ahead of time.

    \b
      smre calibrate --shape 512x512 --preset frick2013 --json
      smre calibrate --list
    """
    if (shape is not None) + list_cache + clear_cache != 1:
        raise SettingsError("Give exactly one of --shape, such as --shape 512x512, --list and --clear.")
    if shape is not None:
        record, present = _simulate(_parse_shape(shape), settings, quiet), _show_bounds
    elif list_cache:
        record, present = _list(settings.cache_dir), _show_tables
    else:
        record, present = _clear(settings.cache_dir), _show_cleared
    if as_json:
        click.echo(to_json(stamped(**record)), nl=False)
    else:
        present(record)


def _parse_shape(text: str) -> tuple[int, ...]:
    parts = re.split(r"\s*[xX,\u00d7]\s*", text.strip())
    if len(parts) > 3 or not all(re.fullmatch(r"0*[1-9][0-9]{0,11}", part) for part in parts):
        raise SettingsError(f"--shape cannot be {text!r}. Write one to three sides, like 1024 or 512x512.")
    shape = tuple(map(int, parts))
    if math.prod(shape) > _MOST_PIXELS:
        raise SettingsError(f"--shape {text} has more than {_MOST_PIXELS:,} pixels. Give a smaller grid.")
    return shape


def _simulate(shape: tuple[int, ...], settings: Settings, quiet: bool) -> dict[str, Any]:
    from smre_cli.restoration.region.calibrate import calibrate_shape

    with Display(quiet=quiet, cache_dir=settings.cache_dir) as display:
        calibration = calibrate_shape(
            shape, settings, lambda stage, done, total: display.tell(_sides(shape), Step(stage, done, total))
        )
    chosen = {name: getattr(settings, name) for name in ("sets", "statistic", "balance", "alpha", "seed")}
    return {"shape": shape, **chosen, **calibration.record()}


def _list(cache_dir: str | None) -> dict[str, Any]:
    from smre_cli.multiscale.calibration.cache import cache_folder, list_tables

    names = ("path", "shape", "sets", "draws", "seed", "bytes")
    tables = [{name: getattr(table, name) for name in names} for table in list_tables(cache_dir)]
    return {"folder": cache_folder(cache_dir), "tables": tables}


def _clear(cache_dir: str | None) -> dict[str, Any]:
    from smre_cli.multiscale.calibration.cache import cache_folder, clear_tables

    return {"folder": cache_folder(cache_dir), "deleted": clear_tables(cache_dir)}


def _show_bounds(record: dict[str, Any]) -> None:
    rows = [
        (each.get("band") or _sides(each["shape"]), each["statistic"], f"{each['bound']:.6g}")
        for each in record["bounds"]
    ]
    show_table(("Set", "Statistic", "Bound"), rows, numeric=("Bound",))
    show(f"{record['constraints']:,} constraints on a grid of {_sides(record['shape'])}, for unit noise.")
    threshold = "" if record["threshold"] is None else f"Threshold {record['threshold']:.6g}. "
    if record["coverage"] is None:
        show(f"{threshold}Nothing was simulated, so the coverage is unknown.")
    else:
        origin = "cached" if record["cached"] else "new"
        show(f"{threshold}Joint coverage {record['coverage']:.3f}, from {record['draws']:,} {origin} draws.")


def _show_tables(record: dict[str, Any]) -> None:
    rows = [
        (_sides(each["shape"]), str(each["sets"]), *(f"{each[key]:,}" for key in ("draws", "seed", "bytes")))
        for each in record["tables"]
    ]
    if rows:
        show_table(("Grid", "Sets", "Draws", "Seed", "Bytes"), rows, numeric=("Draws", "Seed", "Bytes"))
    show(f"{_tables(len(rows))} in {record['folder']}")


def _show_cleared(record: dict[str, Any]) -> None:
    show(f"Deleted {_tables(record['deleted'])} from {record['folder']}")


def _tables(count: int) -> str:
    return "1 table" if count == 1 else f"{count} tables"


def _sides(shape: tuple[int, ...]) -> str:
    return "x".join(map(str, shape))
