"""Table 1 of del Alamo, Li, Munk and Werner (2020), and the wavelet solve against the authors' package.

Run alone with ``python -m benchmarks.frames``. It installs pymindlab into a temporary environment.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
from numpy.typing import NDArray

import smre_cli as smre
from smre_cli.progress import silent
from smre_cli.regularizers.tv import total_variation
from smre_cli.restoration.observation import observe
from smre_cli.restoration.region.preparation import prepare
from smre_cli.restoration.settings import resolve_settings
from smre_cli.solvers.solve import solve

Row = tuple[str, str, str]

IMAGES = Path(__file__).resolve().parents[2] / "shared" / "data" / "paper-images"
SIGMA = 0.05
NOISE_DRAWS = 3
# The published PSNR in dB, by preset and image.
TABLE = {
    "mind-dyadic": {"brain": 27.5, "cell": 31.7, "BIRN": 25.2},
    "mind-cubes": {"brain": 28.3, "cell": 33.6, "BIRN": 25.7},
    "mind-wavelet": {"brain": 28.3, "cell": 32.9, "BIRN": 25.7},
    "mind-curvelet": {"brain": 28.9, "cell": 32.6, "BIRN": 26.2},
    "mind-shearlet": {"brain": 30.6, "cell": 33.9, "BIRN": 27.8},
}
# The package splits twice unless told otherwise. Six levels give the basis that smre uses at 256x256.
DEFAULT_LEVELS, SAME_LEVELS = 2, 6

# Takes the data's file, the threshold, the levels and the result's file.
THEIR_SOLVE = """
import sys, time
import numpy
from pymindlab.transform import Wavelet2d
data, threshold = numpy.load(sys.argv[1]), float(sys.argv[2])
basis = Wavelet2d(data.shape, wavScale=int(sys.argv[3]))
started = time.process_time()
image, _ = basis.multiscale(data, threshold, toDisp=0)
seconds = time.process_time() - started
ratio = abs(basis.forward(image - data)).max() / threshold
numpy.savez(sys.argv[4], image=image, seconds=seconds, ratio=ratio)
"""


def run() -> list[Row]:
    """Rows of (what, measured, target)."""
    if not IMAGES.is_dir():
        return [("2020 Table 1 and pymindlab", "skipped: ../shared/data/paper-images is absent", "")]
    return [*_table_rows(), *_flatness_rows(), *_package_rows()]


def _truth(name: str) -> NDArray:
    image = imagecodecs.imread(IMAGES / f"{name}.png")
    return image / image.max()


def _noisy(name: str, seed: int = 0) -> NDArray:
    truth = _truth(name)
    return truth + np.random.default_rng(seed).normal(0, SIGMA, truth.shape)


def _psnr(image: NDArray, name: str) -> float:
    return float(-10 * np.log10(np.mean((image - _truth(name)) ** 2)))


def _variation(image: NDArray) -> float:
    return total_variation((0.0, 1.0, 1.0)).value(image[None])


def _table_rows() -> Iterator[Row]:
    for preset, published in TABLE.items():
        allowed = 0.3 if preset == "mind-dyadic" else 0.5
        for name, psnr in published.items():
            results = [
                smre.denoise(_noisy(name, seed), sigma=SIGMA, preset=preset, threads=1)
                for seed in range(NOISE_DRAWS)
            ]
            mean = np.mean([_psnr(result.image, name) for result in results])
            note = "" if all(result.converged for result in results) else ", not converged"
            yield (
                f"{preset} on {name}, mean PSNR of {NOISE_DRAWS} draws",
                f"{mean:.2f} dB{note}",
                f">= {psnr - allowed:.1f} dB (paper {psnr})",
            )


def _flatness_rows() -> Iterator[Row]:
    """Images with almost the least TV differ widely in PSNR, so a solve that stops early scores higher."""
    for preset in ("mind-dyadic", "mind-wavelet"):
        settings = resolve_settings({"preset": preset, "sigma": SIGMA, "threads": 1})
        observation = observe(_noisy("cell"), settings)
        problem = prepare(observation, settings).problem
        least, drawn = (
            SIGMA * solve(each, 1e-4, None, silent).image[0]
            for each in (problem, replace(problem, ridge=0.02, anchor=problem.data))
        )
        yield (
            f"{preset} on cell, least TV and then drawn slightly towards the data",
            f"{_psnr(least, 'cell'):.2f} dB; {_psnr(drawn, 'cell'):.2f} dB with "
            f"{_variation(drawn) / _variation(least) - 1:.2%} more TV",
            f"(paper {TABLE[preset]['cell']})",
        )


def _package_rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        python = Path(folder, "environment", "Scripts" if os.name == "nt" else "bin", "python")
        try:
            _call(folder, sys.executable, "-m", "venv", python.parents[1])
            _call(folder, python, "-m", "pip", "install", "--quiet", "pymindlab")
        except (OSError, subprocess.SubprocessError) as error:
            reason = (getattr(error, "stderr", "") or str(error)).strip().splitlines()[-1]
            yield "mind-wavelet against pymindlab", f"skipped: it cannot be installed ({reason})", ">= 50x"
            return
        yield from _race(folder, python, "brain", DEFAULT_LEVELS)
        yield from _race(folder, python, "brain", SAME_LEVELS)
        yield from _race(folder, python, "cell", SAME_LEVELS)


def _race(folder: str, python: Path, name: str, levels: int) -> Iterator[Row]:
    data = _noisy(name)
    threshold = smre.calibrate(data.shape, preset="mind-wavelet").threshold
    np.save(Path(folder, "data.npy"), data)
    _call(folder, python, "-c", THEIR_SOLVE, "data.npy", threshold * SIGMA, levels, "result.npz")
    with np.load(Path(folder, "result.npz")) as stored:
        theirs = dict(stored)
    seconds = []
    for _ in range(3):
        started = time.process_time()
        ours = smre.denoise(data, sigma=SIGMA, preset="mind-wavelet", threshold=threshold, threads=1)
        seconds.append(time.process_time() - started)
    own, default = float(np.median(seconds)), levels == DEFAULT_LEVELS
    what = (
        f"mind-wavelet on {name} against pymindlab with {'its defaults' if default else f'{levels} levels'}"
    )
    yield (
        f"{what}, CPU time",
        f"{theirs['seconds'] / own:.0f}x ({own:.2f} s against {theirs['seconds']:.1f} s)",
        ">= 50x" if default else "",
    )
    yield f"{what}, max ratio", f"{ours.max_ratio:.4f} against {theirs['ratio']:.4f}", "no larger"
    yield (
        f"{what}, TV and PSNR",
        " against ".join(
            f"{_variation(u):.1f}, {_psnr(u, name):.2f} dB" for u in (ours.image, theirs["image"])
        ),
        "",
    )


def _call(folder: str, *command: object) -> None:
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
    environment = os.environ | one_thread | {"MPLBACKEND": "Agg"}
    subprocess.run(
        list(map(str, command)), cwd=folder, env=environment, check=True, capture_output=True, text=True
    )


if __name__ == "__main__":
    for row in run():
        print(" | ".join(row))
