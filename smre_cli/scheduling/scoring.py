"""Pairing result files with their truths, and scoring each pair."""

import functools
import statistics
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smre_cli import io
from smre_cli.errors import DataError, FileError
from smre_cli.evaluation.metrics import Scores, evaluate
from smre_cli.scheduling.events import Remark
from smre_cli.scheduling.inputs import MARK, Inputs, Source, find_inputs
from smre_cli.scheduling.job import explain
from smre_cli.scheduling.pieces import plan_layout

# Ranges this far apart mean different units (255 against 1 or 65535), not a poor restoration.
_SUSPECT_RANGE_RATIO = 15


@dataclass(frozen=True)
class Pairs:
    """The results to score, and the one truth or the folder of truths to score them against."""

    results: Inputs
    truths: Inputs
    truth_argument: str

    @functools.cached_property
    def _by_name(self) -> dict[Path, list[Source]]:
        by_name: dict[Path, list[Source]] = {}
        for source in self.truths.sources:
            by_name.setdefault(_bare(source.relative), []).append(source)
        return by_name

    def truth_of(self, result: Source) -> Source:
        """In a folder, the file at the same place in the tree, whatever its extension and ``_smre``."""
        if not self.truths.batch:
            return self.truths.sources[0]
        bare = _bare(result.relative)
        unmarked = bare.parent / bare.name.removesuffix(MARK)
        found = self._by_name.get(bare) or self._by_name.get(unmarked, [])
        found = [truth for truth in found if truth.relative.suffix == result.relative.suffix] or found
        if not found:
            raise FileError(f"{result.name} has no truth in {self.truth_argument}. Add one named {unmarked}.")
        if len(found) > 1:
            raise FileError(f"{result.name} matches both {found[0].name} and {found[1].name}. Remove one.")
        return found[0]


def find_pairs(arguments: Sequence[str], truth: str, *, recursive: bool, table: Path | None) -> Pairs:
    """Find the files. Neither the truth nor our own ``table`` of scores counts as a result in a folder."""
    ours = [table] if table and _is_score_table(table) else []
    truths = find_inputs([truth], recursive=recursive, avoid=ours, keep_results=True)
    for problem in truths.problems.values():
        raise FileError(problem)
    results = find_inputs(arguments, recursive=recursive, avoid=[Path(truth), *ours], keep_results=True)
    return Pairs(results, truths, truth)


def score_pairs(
    pairs: Pairs, axes: str | None, data_range: float | None, tell: Callable[[Remark], None]
) -> Iterator[dict[str, Any]]:
    """For each result, its ``input`` and either its ``truth`` and scores, or an ``error``."""
    read_truth = functools.lru_cache(maxsize=1)(lambda source: source.read(axes))
    if not pairs.truths.batch:
        read_truth(pairs.truths.sources[0])  # A damaged truth fails once, not once a result.
    for note in pairs.results.notes:
        tell(Remark(note))
    for name, problem in pairs.results.problems.items():
        yield {"input": name, "error": problem}
    used = set()
    for result in pairs.results.sources:
        try:
            used.add(truth := pairs.truth_of(result))
            scores, warnings = _score(result.read(axes), read_truth(truth), truth.name, data_range)
        except Exception as error:
            yield {"input": result.name, "error": explain(error, result.name)}
            continue
        for warning in warnings:
            tell(Remark(f"{result.name}: {warning}", warning=True))
        yield {"input": result.name, "truth": truth.name, **asdict(scores)}
    unused = [truth for truth in pairs.truths.sources if truth not in used]
    if unused and pairs.truths.batch and pairs.results.batch:
        more = f" and {len(unused) - 1} more" if len(unused) > 1 else ""
        tell(Remark(f"There is no result for {unused[0].name}{more}.", warning=True))


def summarise(rows: Sequence[dict[str, Any]]) -> dict[str, dict[str, float]]:
    """The ``mean`` and the sample ``std`` of each score, over two or more rows."""
    columns = {field.name: [row[field.name] for row in rows] for field in fields(Scores)}
    return {
        "mean": {name: statistics.fmean(values) for name, values in columns.items()},
        "std": {
            name: statistics.stdev(values) if np.isfinite(values).all() else np.nan
            for name, values in columns.items()
        },
    }


def _is_score_table(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return b"input,truth," in file.read(32)
    except OSError:
        return False


def _score(
    image: io.Image, truth: io.Image, truth_name: str, data_range: float | None
) -> tuple[Scores, list[str]]:
    """The scores of one file, over all its frames and channels but not its opacity, and any warnings."""
    (result, result_axes), (expected, truth_axes) = _intensities(image), _intensities(truth)
    if sorted(result_axes) == sorted(truth_axes):
        result = result.transpose([result_axes.index(axis) for axis in truth_axes])
        result_axes = truth_axes
    if result.shape != expected.shape:
        raise DataError(
            f"Its shape is {_describe(image)} but {truth_name} is {_describe(truth)}. "
            "Give a truth of the same shape."
        )
    # Where one file does not say what its planes are, the other may.
    described, axes = (image, result_axes) if "I" in truth_axes else (truth, truth_axes)
    spatial = [axes.index(axis) for axis in plan_layout(described).joint if axis in axes]
    scores = evaluate(result, expected, data_range=data_range, spatial_axes=spatial)
    return scores, _unit_warnings(result, expected, truth_name)


def _bare(relative: Path) -> Path:
    return relative.with_name(io.split_name(relative)[0])


def _intensities(image: io.Image) -> tuple[NDArray[Any], str]:
    """The pixels and their axes, without opacity and without axes of length 1, which formats add and drop."""
    array = np.delete(image.array, -1, image.axes.index("S")) if image.has_alpha else image.array
    kept = [place for place, axis in enumerate(image.axes) if array.shape[place] > 1 or axis == "X"]
    return array.reshape([array.shape[place] for place in kept]), "".join(image.axes[place] for place in kept)


def _describe(image: io.Image) -> str:
    return f"{'x'.join(map(str, image.array.shape))} ({image.axes})"


def _unit_warnings(result: NDArray[Any], truth: NDArray[Any], truth_name: str) -> list[str]:
    (low, high), (truth_low, truth_high) = (
        (float(each.min()), float(each.max())) for each in (result, truth)
    )
    narrow, wide = sorted((high - low, truth_high - truth_low))
    if narrow == 0 or wide < _SUSPECT_RANGE_RATIO * narrow:
        return []
    return [
        f"Its values run from {low:.5g} to {high:.5g}, those of {truth_name} from {truth_low:.5g} to "
        f"{truth_high:.5g}. Nothing is rescaled, so check that both are in the same units."
    ]
