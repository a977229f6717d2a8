"""What drawing on other frames and colours gains over ``--joint none``, and what it costs.

Run alone with ``python -m benchmarks.neighbours``.
"""

from collections.abc import Iterator

import imagecodecs
import numpy as np
import skimage.data
from numpy.typing import NDArray
from scipy import ndimage

import smre_cli as smre
from benchmarks.denoising import DATA, SCENES
from benchmarks.speed import Row
from smre_cli.studies.specimens import filaments

FRAMES, SIDE, PEAK = 24, 128, 15
PHOTOGRAPHS = ("astronaut", "chelsea", "coffee", "immunohistochemistry", "rocket")


def run() -> list[Row]:
    """Rows of (what, measured, target)."""
    rng = np.random.default_rng(5)
    rows = []
    for name, scene in _movies(rng):
        truth = 100 + 2 * (PEAK * scene + 0.5)
        rows.append(
            (name, _compared(smre.simulate(truth, gain=2, offset=100, read_noise=2.5), truth, "TYX"), "")
        )
    for name in PHOTOGRAPHS:
        truth = getattr(skimage.data, name)().astype(float)
        rows.append((f"{name}, sigma 25", _compared(rng.normal(truth, 25), truth, "YXS"), "+2 dB"))
    if (folder := DATA / "microscopy" / "fmd").is_dir():
        for scene in SCENES:
            frames = np.array(
                [imagecodecs.imread(folder / "raw" / f"{scene}_{at}.png") for at in range(1, 5)]
            )
            truth = imagecodecs.imread(folder / "average" / f"{scene}.png").astype(float)
            rows.append((f"{scene}, four frames", _compared(frames, truth, "TYX"), "+3 dB"))
    return rows


def _movies(rng: np.random.Generator) -> Iterator[tuple[str, NDArray]]:
    cell = ndimage.gaussian_filter(filaments((SIDE + 48, SIDE + 48), 31), 1)
    cell /= np.quantile(cell, 0.995)
    y, x = np.indices((SIDE, SIDE), float)

    def seen(down: NDArray | float, across: NDArray | float) -> NDArray:
        return ndimage.map_coordinates(cell, [y + 24 + down, x + 24 + across], mode="reflect").clip(0)

    def spots(centres: NDArray, width: float) -> NDArray:
        return np.array(
            [np.exp(-((y - row) ** 2 + (x - column) ** 2) / (2 * width**2)) for row, column in centres]
        )

    times = range(FRAMES)
    yield "Drift and bleaching", np.array([0.985**time * seen(0.4 * time, -0.9 * time) for time in times])
    start, speed = rng.uniform(0, SIDE, (25, 2)), rng.uniform(-3, 3, (25, 2))
    yield (
        "Moving spots",
        np.array([0.6 * seen(0, 0) + spots((start + time * speed) % SIDE, 1.5).sum(0) for time in times]),
    )
    yield "Flashes", 0.5 * seen(0, 0) + np.tensordot(rng.random((FRAMES, 25)) < 0.1, spots(start, 3), 1)
    flow = ndimage.gaussian_filter(rng.standard_normal((2, SIDE, SIDE)), (0, 20, 20))
    yield (
        "Deforming by 0.35 px a frame",
        np.array([seen(*(0.35 * time * flow / flow.std())) for time in times]),
    )


def _compared(data: NDArray, truth: NDArray, axes: str) -> str:
    # The first call compiles and calibrates.
    _, alone, joint = (smre.denoise(data, axes=axes, joint=how) for how in ("auto", "none", "auto"))
    gain = 10 * np.log10(np.mean((alone.image - truth) ** 2) / np.mean((joint.image - truth) ** 2))
    return f"{gain:+.2f} dB in {joint.seconds.total / alone.seconds.total:.2f} of the time"


if __name__ == "__main__":
    for row in run():
        print(" | ".join(row))
