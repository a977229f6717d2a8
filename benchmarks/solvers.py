"""Whether the solvers agree on a full-size problem, how long they take, and what each regularizer costs.

Run alone with ``python -m benchmarks.solvers``. Times are CPU seconds on one thread, without calibration.
"""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import skimage.data
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

import smre_cli as smre
from smre_cli.regularizers import REGULARIZERS

Row = tuple[str, str, str]

SOLVERS = ("auto", "split-admm", "admm", "linearized-admm", "chambolle-pock", "newton")
# Over all 1,751,915 constraints Chambolle-Pock is stopped here, which makes its time a lower bound.
MOST_STEPS = 1500


def run() -> list[Row]:
    return [*_agreement(), *_small_cubes(), *_regularizers()]


def _camera(side: int) -> NDArray[np.float64]:
    """scikit-image's photograph, which stands in for the paper's, scaled to a maximum of one."""
    image = skimage.data.camera().reshape(side, 512 // side, side, 512 // side).mean(axis=(1, 3))
    return image / image.max()


def _timed(clean: NDArray[np.float64], sigma: float, **options: Any) -> tuple[smre.Result, float]:
    data = clean + np.random.default_rng(0).normal(0, sigma, clean.shape)
    call = smre.deconvolve if "psf_sigma" in options else smre.denoise
    options |= {"sigma": sigma, "refine": False, "mask_bad_pixels": False, "threads": 1}
    # A short first run calibrates and compiles.
    call(data, **options | {"max_iterations": 1})
    started = time.process_time()
    result = call(data, **options)
    return result, time.process_time() - started


def _work(result: smre.Result, seconds: float) -> str:
    unfinished = "" if result.converged else f", not converged (max ratio {result.max_ratio:.3f})"
    return f"{seconds:.2f} s, {result.iterations} iterations{unfinished}"


def _agreement() -> Iterator[Row]:
    """The problem of del Alamo, Li, Munk and Werner (2020), section 4.1."""
    options = {"preset": "mind-dyadic", "regularizer": "h1"}
    runs = {name: _timed(_camera(256), 1 / 30, solver=name, **options) for name in SOLVERS}
    for name, (result, seconds) in runs.items():
        yield f"Dyadic H1, 256x256, {name}", _work(result, seconds), "converges"
    objectives, ratios = zip(
        *((result.objective, result.max_ratio) for result, _ in runs.values()), strict=True
    )
    yield (
        "Dyadic H1, spread of the solvers' objectives",
        f"{max(objectives) / min(objectives) - 1:.3%}",
        "0.1%",
    )
    yield "Dyadic H1, largest max ratio", f"{max(ratios):.4f}", "1.001"


def _small_cubes() -> Iterator[Row]:
    for side, limit in ((64, None), (256, MOST_STEPS)):
        fast, fast_seconds = _timed(_camera(side), 0.05, preset="mind-cubes")
        options = {"preset": "mind-cubes", "solver": "chambolle-pock", "max_iterations": limit}
        slow, slow_seconds = _timed(_camera(side), 0.05, **options)
        what = f"mind-cubes, {side}x{side}"
        yield f"{what}, auto", _work(fast, fast_seconds), "converges"
        yield f"{what}, chambolle-pock", _work(slow, slow_seconds), ""
        ratio = f"{'' if slow.converged else 'over '}{slow_seconds / fast_seconds:.0f}x"
        yield f"{what}, time of chambolle-pock over auto", ratio, "above 1x"


def _regularizers() -> Iterator[Row]:
    generator = np.random.default_rng(1)
    spots = (generator.random((512, 512)) < 0.005) * generator.uniform(10, 30, (512, 512))
    for name in REGULARIZERS:
        scene, clean = ("spots", spots) if name == "l1" else ("camera", _camera(512))
        yield f"{name}, denoising {scene}, 512x512", _work(*_timed(clean, 0.1, regularizer=name)), "converges"
        blurred = _timed(gaussian_filter(clean, 2.0), 0.05, regularizer=name, psf_sigma=2.0)
        yield f"{name}, deconvolving {scene}, 512x512", _work(*blurred), "converges"


if __name__ == "__main__":
    for row in run():
        print(" | ".join(row))
