"""The ``--html`` page of a run."""

from collections.abc import Sequence
from pathlib import Path

from smre_cli import io
from smre_cli.report import MOST_PANELS, Panel, render_page
from smre_cli.runs.job import Outcome

# Panels stay in memory until the end of the run, so a long batch gets one for each file.
_PANELS_A_RUN = 64


def panels_for_each(files: int) -> int:
    """How many planes or tiles of each file to draw."""
    return min(max(_PANELS_A_RUN // max(files, 1), 1), MOST_PANELS)


def write_page(path: Path, command: str, line: str, outcomes: Sequence[Outcome]) -> None:
    """``line`` is the command line, as typed."""
    title = f"smre {command}: {outcomes[0].name if len(outcomes) == 1 else f'{len(outcomes)} files'}"
    io.write_text(path, render_page(title, line, [(each.name, _content(each)) for each in outcomes]))


def _content(outcome: Outcome) -> Sequence[Panel] | str:
    return outcome.error or outcome.panels or f"{outcome.output} was restored by an earlier run."
