"""How often the audit passes the truth and finds a planted fault, and what repair does to the error.

Run alone with ``python -m benchmarks.audit``.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import skimage.data
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter, median_filter
from scipy.signal import fftconvolve

import smre_cli as smre
from smre_cli import audit
from smre_cli.operators.psf import gaussian_psf

Row = tuple[str, str, str]

SPOT = 6
CAMERA = skimage.data.camera()[::2, ::2] / 255


@dataclass(frozen=True)
class Recording:
    """A random crop of ``camera``, with Gaussian noise or, given a ``peak``, photon noise."""

    side: int
    sigma: float = 0.05
    peak: float | None = None
    blur: float | None = None
    known: bool = True

    @property
    def name(self) -> str:
        noise = f"sigma {self.sigma:g}" if self.peak is None else f"peak {self.peak:g} photons"
        blur = f", blur {self.blur:g} px" if self.blur else ""
        return f"{self.side}x{self.side}, {noise}{'' if self.known else ' (estimated)'}{blur}"

    @property
    def psf(self) -> NDArray | None:
        return None if self.blur is None else gaussian_psf([self.blur] * 2)

    @property
    def options(self) -> dict[str, Any]:
        noise = {"sigma": self.sigma} if self.peak is None else {"noise": "poisson"}
        return {"threads": 1} | (noise if self.known else {})

    def scene(self, random: np.random.Generator) -> NDArray:
        """The truth, with the margin that the blur reaches."""
        side = self.side + (0 if self.psf is None else len(self.psf) - 1)
        top, left = random.integers(len(CAMERA) - side + 1, size=2)
        return CAMERA[top : top + side, left : left + side] * (self.peak or 1)

    def visible(self, scene: NDArray) -> NDArray:
        margin = (len(scene) - self.side) // 2
        return scene[margin : margin + self.side, margin : margin + self.side]

    def record(self, scene: NDArray, random: np.random.Generator) -> NDArray:
        mean = scene if self.psf is None else fftconvolve(scene, self.psf, "valid").clip(min=0)
        return random.normal(mean, self.sigma) if self.peak is None else random.poisson(mean).astype(float)

    def restore(self, data: NDArray, **options: Any) -> smre.Result:
        if self.psf is None:
            return smre.denoise(data, **self.options, **options)
        return smre.deconvolve(data, self.psf, **self.options, **options)


def truth_passes(recording: Recording, trials: int) -> float:
    random, passed = np.random.default_rng(1), 0
    for _ in range(trials):
        scene = recording.scene(random)
        data = recording.record(scene, random)
        passed += audit(recording.visible(scene), data, recording.psf, **recording.options).passed
    return passed / trials


def spot_found(recording: Recording, kind: str, trials: int) -> tuple[float, float]:
    """The shares of trials in which the first finding is at the spot, and in which it is named right too.

    The spot is two noise levels high. To be at it, a box holds its centre and is at most twice as wide.
    """
    random, located, named = np.random.default_rng(2), 0, 0
    for _ in range(trials):
        plain = recording.scene(random)
        spotted = plain.copy()
        corner = random.integers(recording.side - SPOT + 1, size=2)
        spot = recording.visible(spotted)[tuple(map(slice, corner, corner + SPOT))]
        # Photon noise is taken on the spot itself, where its variance is the mean.
        spot += 2 * recording.sigma if recording.peak is None else 2 + 2 * np.sqrt(spot.mean() + 1)
        truth, image = (spotted, plain) if kind == "lost" else (plain, spotted)
        data = recording.record(truth, random)
        for first in audit(recording.visible(image), data, recording.psf, **recording.options).violations[:1]:
            inside = corner + SPOT / 2 - first.start
            here = bool((inside > 0).all() and (inside < first.shape).all()) and max(first.shape) <= 2 * SPOT
            located, named = located + here, named + (here and first.kind == kind)
    return located / trials, named / trials


def repair_ratios(recording: Recording, trials: int) -> list[float]:
    """The squared error after repair over that before, in the trials whose region holds the truth."""
    random, ratios = np.random.default_rng(3), []
    for trial in range(trials):
        scene = recording.scene(random)
        truth, data = recording.visible(scene), recording.record(scene, random)
        # Repair moves an image only if it is outside the region.
        if not np.allclose(recording.restore(data, repair=scene).image, truth, rtol=0, atol=1e-9):
            continue
        spotted = truth.copy()
        spotted[8:14, 10:16] += 0.3 * (recording.peak or 1)
        other = (gaussian_filter(data, 2), median_filter(data, 5), 0.8 * truth, spotted)[trial % 4]
        repaired = recording.restore(data, repair=other).image
        ratios.append(float(np.square(repaired - truth).sum() / np.square(other - truth).sum()))
    return ratios


def own_results_pass(recording: Recording, trials: int) -> tuple[int, int]:
    """How many of the SMREs and refined images that met their constraints pass, stored as float32."""
    random, verdicts = np.random.default_rng(4), []
    for _ in range(trials):
        data = recording.record(recording.scene(random), random)
        for refine in (False, True):
            if (result := recording.restore(data, refine=refine)).feasible:
                stored = result.image.astype(np.float32)
                verdicts.append(audit(stored, data, recording.psf, **recording.options).passed)
    return sum(verdicts), len(verdicts)


def run() -> list[Row]:
    return list(_rows())


def _rows() -> Iterator[Row]:
    for recording, trials in (
        (Recording(128), 1000),
        (Recording(128, known=False), 200),
        (Recording(128, peak=100), 500),
        (Recording(128, peak=2), 500),
        (Recording(128, blur=1.5), 300),
        (Recording(128, peak=100, blur=1.5), 300),
    ):
        passed = truth_passes(recording, trials)
        yield f"Audit passes the truth, {recording.name}", f"{passed:.3f} of {trials}", "about 0.9"
    for recording in (Recording(256), Recording(128, peak=100), Recording(128, blur=1)):
        for kind, verb in (("lost", "erased"), ("invented", "invented")):
            located, named = spot_found(recording, kind, 100)
            measured = f"{located:.0%}, named right in {named:.0%}"
            yield f"Audit locates an {verb} 6x6 spot of 2 sigma, {recording.name}", measured, "95%"
    small = [Recording(48, peak=peak, blur=blur) for blur in (None, 1.5) for peak in (None, 100)]
    for recording in small:
        passed, count = own_results_pass(recording, 3 if recording.blur else 15)
        yield f"Own results pass their audit, {recording.name}", f"{passed}/{count}", "all"
    for recording in small:
        ratios = repair_ratios(recording, 16 if recording.blur else 60)
        raised = sum(ratio > 1 + 1e-9 for ratio in ratios)
        measured = (
            f"{raised}/{len(ratios)}; median error ratio {np.median(ratios):.2f}, worst {max(ratios):.3f}"
        )
        yield f"Repair raises the error, {recording.name}", measured, "never"


if __name__ == "__main__":
    for row in run():
        print(" | ".join(row))
