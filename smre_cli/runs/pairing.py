"""Pairing each result file with its truth or its raw data, and lining up their pixels."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from smre_cli import io
from smre_cli.errors import DataError, FileError
from smre_cli.io.paths.inputs import MARK, Source, find_inputs, real_path


class References:
    """The one file for all results, or the folder of files, that ``--truth`` or ``--data`` names."""

    def __init__(
        self, role: str, argument: str, axes: str | None, *, recursive: bool, avoid: Sequence[Path]
    ) -> None:
        self.role, self.argument = role, argument
        self.inputs = find_inputs([argument], recursive=recursive, avoid=avoid, keep_results=True)
        for problem in self.inputs.problems.values():
            raise FileError(problem)
        self._by_name: dict[Path, list[Source]] = {}
        for source in self.inputs.sources:
            self._by_name.setdefault(_bare(source.relative), []).append(source)
        self._used: set[Source] = set()
        self.read = functools.lru_cache(maxsize=1)(lambda source: source.read(axes))

    def of(self, result: Source) -> Source:
        """In a folder, the file at the same place in the tree, whatever its extension and ``_smre``."""
        if not self.inputs.batch:
            return self.inputs.sources[0]
        bare = _bare(result.relative)
        unmarked = bare.parent / bare.name.removesuffix(MARK)
        # A result that lies beside its input is in the folder too, and is not its own partner.
        marked, plain = (
            [each for each in self._by_name.get(name, []) if not _same_file(each, result)]
            for name in (bare, unmarked)
        )
        found = marked or plain
        found = [each for each in found if each.relative.suffix == result.relative.suffix] or found
        if not found:
            raise FileError(f"{result.name} has no {self.role} in {self.argument}. Add one named {unmarked}.")
        if len(found) > 1:
            raise FileError(f"{result.name} matches both {found[0].name} and {found[1].name}. Remove one.")
        self._used.add(found[0])
        return found[0]

    def unused(self, results: Sequence[Source]) -> list[Source]:
        """The files of a folder that no result has asked for."""
        ours = {real_path(result.paths[0]) for result in results}
        spare = (each for each in self.inputs.sources if each not in self._used)
        return [each for each in spare if self.inputs.batch and real_path(each.paths[0]) not in ours]


def line_up(image: io.Image, reference: io.Image, name: str) -> tuple[NDArray[Any], io.Image]:
    """The image's pixels on the reference's axes, and the reference, both without opacity."""
    opaque = _opaque(reference)
    (pixels, axes), (expected, wanted) = _squeezed(_opaque(image)), _squeezed(opaque)
    if sorted(axes) == sorted(wanted):
        pixels = pixels.transpose([axes.index(axis) for axis in wanted])
    elif (axes == "IYX" or wanted == "IYX") and pixels.shape[-2:] == expected.shape[-2:]:
        # A tool that drops the labels leaves one run of planes, in the same order.
        pixels = pixels.reshape(expected.shape) if pixels.size == expected.size else pixels
    if pixels.shape != expected.shape:
        raise DataError(
            f"Its shape is {_describe(image)} but {name} is {_describe(reference)}. "
            "Give files of the same shape."
        )
    return pixels.reshape(opaque.array.shape), opaque


def labelled_like(reference: io.Image, image: io.Image) -> io.Image:
    """Where the reference does not say what its planes are, the image may."""
    axes, wanted = _squeezed(_opaque(image))[1], _squeezed(reference)[1]
    if "I" not in wanted or "I" in axes or len(axes) != len(wanted):
        return reference
    letter = axes[wanted.index("I")]
    return (
        reference
        if letter in reference.axes
        else replace(reference, axes=reference.axes.replace("I", letter))
    )


def _same_file(first: Source, second: Source) -> bool:
    return real_path(first.paths[0]) == real_path(second.paths[0])


def _bare(relative: Path) -> Path:
    return relative.with_name(io.split_name(relative)[0])


def _opaque(image: io.Image) -> io.Image:
    if not image.has_alpha:
        return image
    colours = (slice(None),) * image.axes.index("S") + (slice(-1),)
    return replace(image, array=image.array[colours], has_alpha=False)


def _squeezed(image: io.Image) -> tuple[NDArray[Any], str]:
    """The pixels and their axes, without the axes of length 1, which formats add and drop."""
    array = image.array
    kept = [place for place, axis in enumerate(image.axes) if array.shape[place] > 1 or axis == "X"]
    return array.reshape([array.shape[place] for place in kept]), "".join(image.axes[place] for place in kept)


def _describe(image: io.Image) -> str:
    return f"{'x'.join(map(str, image.array.shape))} ({image.axes})"
