"""Deconvolution with no tuning, against Richardson-Lucy and Wiener filters that were tuned on the truth.

Run alone with ``python -m benchmarks.deconvolution``.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import skimage.data
from numpy.typing import NDArray
from skimage.restoration import richardson_lucy, unsupervised_wiener, wiener

import smre_cli
from smre_cli.operators.convolution import Convolution
from smre_cli.operators.psf import gaussian_psf
from smre_cli.operators.simulate import simulate
from smre_cli.studies.specimens import filaments, spots

Row = tuple[str, str, str]

PAPER_CELL = Path(__file__).resolve().parents[2] / "shared" / "data" / "paper-images" / "cell.png"
SHAPE = (256, 256)
VOLUME = (24, 64, 64)
# The blur's standard deviations in pixels, and the specimen's peak in photons.
EXPOSURES = (((1.1, 1.1), 15), ((4.3, 4.3), 200), ((2.0, 2.0), 2000))
VOLUME_EXPOSURES = (((2.0, 1.2, 1.2), 15), ((2.0, 1.2, 1.2), 500))
# The blur's standard deviation and the noise's, for a photograph from 0 to 1.
PHOTOGRAPHS = ((1.5, 0.02), (2.0, 0.005))
MOST_ITERATIONS = 500
OURS, TUNED = "smre", "Richardson-Lucy tuned"


@dataclass(frozen=True)
class Case:
    name: str
    truth: NDArray
    psf: NDArray
    # None for photon counts.
    sigma: float | None = None

    def psnr(self, image: NDArray) -> float:
        return float(10 * np.log10(np.ptp(self.truth) ** 2 / np.mean((image - self.truth) ** 2)))


def run() -> list[Row]:
    """Rows of (what, measured, target). PSNR is in dB, relative to the truth's range."""
    rows, tables, fluxes = [], [], []
    for case in _microscopy():
        scores, flux = _measure(case)
        rows.append(_row(case, scores, flux, f"at least {scores[TUNED] - 0.3:.2f} dB"))
        tables.append(scores)
        fluxes.append(flux)
    if not PAPER_CELL.is_file():
        rows.append(("Paper cell", "skipped: the file is absent", ""))
    methods = [method for method in tables[0] if all(method in scores for scores in tables)]
    means = {method: float(np.mean([scores[method] for scores in tables])) for method in methods}
    lead = min(scores[OURS] - scores[TUNED] for scores in tables)
    rows += [
        (f"Mean of {len(tables)} microscopy cases", _listed(means), f"above {means[TUNED]:.2f} dB"),
        ("Smallest lead over tuned Richardson-Lucy", f"{lead:+.2f} dB", "at least -0.3 dB"),
        ("Largest error in flux", f"{max(fluxes, key=abs):+.1%}", "2%"),
    ]
    photograph = skimage.data.camera()[64:320, 128:384] / 255
    for width, sigma in PHOTOGRAPHS:
        case = Case(f"Camera, blur {width}, sigma {sigma}", photograph, gaussian_psf([width] * 2), sigma)
        rows.append(_row(case, *_measure(case), ""))
    return rows


def _microscopy() -> Iterator[Case]:
    specimens = {
        "Filaments": filaments(SHAPE, 11),
        "Spots": spots(SHAPE, 12),
        "Cell": skimage.data.cell()[250:506, 290:546],
    }
    if PAPER_CELL.is_file():
        specimens["Paper cell"] = imagecodecs.imread(PAPER_CELL)
    specimens["Volume"] = np.maximum(filaments(VOLUME, 13), spots(VOLUME, 14))
    for name, specimen in specimens.items():
        for widths, peak in EXPOSURES if specimen.ndim == 2 else VOLUME_EXPOSURES:
            truth = specimen * (peak / float(specimen.max()))
            yield Case(f"{name}, blur {widths[-1]}, peak {peak} photons", truth, gaussian_psf(widths))


def _row(case: Case, scores: dict[str, float], flux: float, target: str) -> Row:
    return case.name, f"{_listed(scores)}; flux {flux:+.1%}", target


def _listed(scores: dict[str, float]) -> str:
    return ", ".join(f"{method} {score:.2f}" for method, score in scores.items())


def _measure(case: Case) -> tuple[dict[str, float], float]:
    """Each method's PSNR, and the relative error in our flux."""
    noise: dict[str, Any] = {"sigma": case.sigma} if case.sigma else {"noise": "poisson", "gain": 1.0}
    data = simulate(case.truth, psf=case.psf, **noise)
    refined = smre_cli.deconvolve(data, case.psf, **noise).image
    scores = {
        OURS: case.psnr(refined),
        "unrefined": case.psnr(smre_cli.deconvolve(data, case.psf, refine=False, **noise).image),
        "data": case.psnr(data),
        **_peer_scores(case, data),
    }
    return scores, float(refined.sum() / case.truth.sum() - 1)


def _peer_scores(case: Case, data: NDArray) -> dict[str, float]:
    margins = [(side, side) for side in case.psf.shape]
    view = tuple(slice(side, -side) for side in case.psf.shape)
    padded = (np.pad(data, margins, "symmetric") / data.max()).astype(np.float32)
    light, psf = np.maximum(padded, 0), case.psf.astype(np.float32)

    def score(restored: NDArray) -> float:
        return case.psnr(data.max() * restored[view])

    best, iterations = max(_best_richardson_lucy(case, data, mirrored) for mirrored in (False, True))
    scores = {
        TUNED: max(best, score(richardson_lucy(light, psf, iterations, clip=False))),
        "Richardson-Lucy": score(richardson_lucy(light, psf, clip=False)),
        "Wiener tuned": _best(lambda balance: score(wiener(padded, psf, balance, clip=False))),
    }
    # scikit-image's sampler takes no volumes.
    if data.ndim == 2:
        scores["unsupervised Wiener"] = score(unsupervised_wiener(padded, psf, clip=False, rng=0)[0])
    return scores


def _best(score: Callable[[float], float]) -> float:
    return max(score(balance) for balance in np.logspace(-4, 3, 22))


def _best_richardson_lucy(case: Case, data: NDArray, mirrored: bool) -> tuple[float, int]:
    """The best PSNR of any iteration, and its number; scikit-image shows no iterate but the last.

    What lies beyond the border is either estimated too, or mirrored as in the simulation.
    """
    blur = Convolution(case.psf, data.shape)
    blur.transfer = blur.transfer.astype(np.complex64)
    counts = np.maximum(data, 0).astype(np.float32)
    seen = blur.adjoint(np.ones_like(counts))
    image = np.full(blur.extended, counts.mean())
    best, best_iteration = -np.inf, 0
    for iteration in range(1, MOST_ITERATIONS + 1):
        if mirrored:
            image = np.pad(image[blur.view], blur.margins, "symmetric")
        ratios = counts / np.maximum(blur.forward(image), 1e-6 * counts.max())
        image *= np.maximum(blur.adjoint(ratios) + 1e-4, 0) / (seen + 1e-4)
        if (score := case.psnr(image[blur.view])) > best:
            best, best_iteration = score, iteration
        elif iteration > 1.5 * best_iteration + 5:
            break
    return best, best_iteration


if __name__ == "__main__":
    for row in run():
        print(" | ".join(row))
