"""``smre evaluate``."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from smre_cli.cli.display import Display
from smre_cli.cli.group import Status
from smre_cli.cli.options import (
    PATH,
    SectionCommand,
    axes_option,
    inputs_argument,
    option,
    overwrite_option,
    quiet_option,
    recursive_option,
)
from smre_cli.cli.terminal import show_table
from smre_cli.scheduling.record import stamped, to_json

Row = dict[str, Any]

# The heading and the format of each score.
_COLUMNS = {
    "mise": ("MISE", ".4g"),
    "miae": ("MIAE", ".4g"),
    "msb": ("MSB", ".4g"),
    "ssim": ("SSIM", ".4f"),
    "psnr": ("PSNR (dB)", ".2f"),
    "data_range": ("Data range", ".6g"),
}


@click.command(cls=SectionCommand)
@inputs_argument
@option(
    "Options",
    "--truth",
    required=True,
    metavar="FILE|DIR",
    help="One truth for all, or a folder paired by name.",
)
@option(
    "Options",
    "--data-range",
    type=float,
    metavar="R",
    help="The range behind PSNR and SSIM. [default: the truth's maximum minus its minimum]",
)
@option("Options", "--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
@option("Files", "--csv", type=PATH, metavar="FILE", help="Also write the scores as a table.")
@recursive_option
@axes_option
@overwrite_option
@quiet_option
def evaluate(
    inputs: tuple[str, ...],
    truth: str,
    data_range: float | None,
    as_json: bool,
    csv: Path | None,
    recursive: bool,
    axes: str | None,
    overwrite: bool,
    quiet: bool,
) -> None:
    """Score results against the truth.

    Gives the mean squared error (MISE), the mean absolute error (MIAE), the mean symmetric Bregman
    divergence of total variation (MSB), SSIM and PSNR. Each INPUT is a file, a folder or a pattern.

    \b
      smre evaluate clean.tif --truth truth.tif
      smre evaluate restored/ --truth truths/ --csv scores.csv
    """
    from smre_cli.evaluation.metrics import checked_range
    from smre_cli.io import write_table
    from smre_cli.scheduling.outputs import check_destination, protect_inputs
    from smre_cli.scheduling.scoring import find_pairs, score_pairs, summarise

    if data_range is not None:
        checked_range(data_range)
    pairs = find_pairs(inputs, truth, recursive=recursive, table=csv)
    if csv:
        protect_inputs([csv], [*pairs.results.files, *pairs.truths.files])
        check_destination(csv, overwrite=overwrite)
    rows: list[Row] = []
    errors: list[Row] = []
    with Display(
        quiet=quiet, files=len(pairs.results.sources) + len(pairs.results.problems), log_files=False
    ) as display:
        for row in score_pairs(pairs, axes, data_range, display.remark):
            (errors if "error" in row else rows).append(row)
            if "error" in row:
                display.error(row["error"])
            display.finish(row["input"], "scored")
    summary = summarise(rows) if len(rows) > 1 else {}
    if csv and rows:
        header = ("input", "truth", *_COLUMNS)
        write_table(csv, header, [[row[key] for key in header] for row in rows])
    if as_json:
        click.echo(to_json(stamped(results=rows, **summary, errors=errors)), nl=False)
    elif rows:
        _show([*rows, *({"input": name, **values} for name, values in summary.items())])
    if errors:
        raise click.exceptions.Exit(Status.FAILED)


def _show(rows: Sequence[Row]) -> None:
    titles = [title for title, _ in _COLUMNS.values()]
    cells = [
        [
            row["input"],
            *("" if math.isnan(row[key]) else format(row[key], form) for key, (_, form) in _COLUMNS.items()),
        ]
        for row in rows
    ]
    show_table(["Input", *titles], cells, numeric=titles)
