"""The default denoiser against scikit-image's, on simulated and on recorded noise, and its speed.

Run alone with ``python -m benchmarks.denoising``.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import imagecodecs
import numpy as np
import skimage.color
import skimage.data
from numpy.typing import NDArray
from skimage.restoration import (
    denoise_nl_means,
    denoise_tv_chambolle,
    denoise_wavelet,
    estimate_sigma,
    inpaint_biharmonic,
)

import smre_cli

Row = tuple[str, str, str]
# The truth and the data, on a scale whose peak is one.
Case = tuple[NDArray, NDArray]

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
SCENES = ("Confocal_BPAE_G", "Confocal_FISH", "TwoPhoton_MICE", "WideField_BPAE_G")
# Sigma, and BM3D's PSNR as measured once on another draw of the noise. Its licence keeps it out of here.
PAPER_IMAGES = {"camera": (0.1, 29.8), "brain": (0.05, 36.2), "cell": (0.05, 40.4), "BIRN": (0.05, 33.4)}
# No constant of the refinement was chosen on these.
OTHER_IMAGES = ("coffee", "moon", "page", "rocket", "gravel")


def _tv(data: NDArray, strength: float) -> NDArray:
    return denoise_tv_chambolle(data, weight=strength, eps=2e-5)


def _nl_means(data: NDArray, strength: float) -> NDArray:
    return denoise_nl_means(data, patch_size=5, patch_distance=6, h=strength, sigma=estimate_sigma(data))


# Each peer at its defaults, the same with its strength set, and the strength to start tuning from, in sigmas.
PEERS = {
    "TV": (denoise_tv_chambolle, _tv, 0.8),
    "NL-means": (denoise_nl_means, _nl_means, 0.7),
    "wavelet": (denoise_wavelet, lambda data, strength: denoise_wavelet(data, sigma=strength), 1.0),
}


def run() -> list[Row]:
    """Rows of (what, measured, target). PSNR is in dB."""
    return [*_paper_rows(), *_recorded_rows(), *_other_rows(), *_hole_rows()]


def _picture(name: str) -> NDArray:
    picture = getattr(skimage.data, name)()
    return skimage.color.rgb2gray(picture) if picture.ndim == 3 else picture / 255


def _paper_image(name: str) -> NDArray:
    if name == "camera":
        return _picture(name)
    picture = imagecodecs.imread(DATA / "paper-images" / f"{name}.png")
    grey = skimage.color.rgb2gray(picture[..., :3]) if picture.ndim == 3 else picture
    return grey / grey.max()


def _psnr(truth: NDArray, image: NDArray) -> float:
    return float(-10 * np.log10(np.mean((image - truth) ** 2)))


def _listed(scores: Sequence[float]) -> str:
    return f"{np.mean(scores):.2f} dB ({', '.join(f'{score:.2f}' for score in scores)})"


def _tuned(denoiser: Callable[[NDArray, float], NDArray], case: Case, start: float) -> float:
    """The best PSNR on a coarse ladder of strengths, and then between the rungs about the best."""
    truth, data = case
    scores: dict[float, float] = {}
    # The ladder reaches high, since estimate_sigma is far too low on correlated noise.
    strengths = start * estimate_sigma(data) * 1.8 ** np.arange(-1, 5)
    for ratio in (1.34, 1.16, 1.0):
        scores |= {strength: _psnr(truth, denoiser(data, strength)) for strength in strengths}
        strengths = max(scores, key=scores.__getitem__) * np.array([1 / ratio, ratio])
    return max(scores.values())


def _peer_rows(label: str, cases: list[Case]) -> Iterator[Row]:
    for name, (default, adjustable, start) in PEERS.items():
        scores = [_psnr(truth, default(data)) for truth, data in cases]
        yield f"{label}: scikit-image {name}, defaults", _listed(scores), ""
        scores = [_tuned(adjustable, case, start) for case in cases]
        yield f"{label}: scikit-image {name}, tuned on the truth", _listed(scores), ""


def _paper_rows() -> Iterator[Row]:
    label = ", ".join(PAPER_IMAGES)
    if not (DATA / "paper-images").is_dir():
        yield label, "skipped: the files are absent", ""
        return
    rng = np.random.default_rng(1)
    sigmas, references = zip(*PAPER_IMAGES.values(), strict=True)
    truths = [_paper_image(name) for name in PAPER_IMAGES]
    cases = [(truth, rng.normal(truth, sigma)) for truth, sigma in zip(truths, sigmas, strict=True)]
    given, plain = (
        [
            _psnr(truth, smre_cli.denoise(data, sigma=sigma, refine=refine).image)
            for (truth, data), sigma in zip(cases, sigmas, strict=True)
        ]
        for refine in (True, False)
    )
    estimated = [_psnr(truth, smre_cli.denoise(data).image) for truth, data in cases]
    yield f"{label}: sigma given", _listed(given), "34.97 dB"
    yield f"{label}: least lead over BM3D", f"{min(np.subtract(given, references)):+.2f} dB", "-0.3 dB"
    yield f"{label}: sigma estimated", _listed(estimated), f"{np.mean(given) - 0.2:.2f} dB"
    yield f"{label}: no refinement", _listed(plain), ""
    yield from _peer_rows(label, cases)


def _recorded_rows() -> Iterator[Row]:
    label, folder = "FMD scenes", DATA / "microscopy" / "fmd"
    if not folder.is_dir():
        yield label, "skipped: the files are absent", ""
        return
    truths = [imagecodecs.imread(folder / "average" / f"{scene}.png") / 255 for scene in SCENES]
    frames = [imagecodecs.imread(folder / "raw" / f"{scene}_1.png") for scene in SCENES]
    pairs = list(zip(truths, frames, strict=True))
    for what, refine, target in (("no flags", True, "32.4 dB"), ("no refinement", False, "")):
        scores = [_psnr(truth, smre_cli.denoise(frame, refine=refine).image / 255) for truth, frame in pairs]
        yield f"{label}: {what}", _listed(scores), target
    yield from _peer_rows(label, [(truth, frame / 255) for truth, frame in pairs])
    truth, frame = (
        imagecodecs.imread(folder.with_name("fmd_widefield") / name)
        for name in ("average.png", "WideField_BPAE_B_1.png")
    )
    yield (
        "A fifth, wide-field scene: no flags",
        _listed([_psnr(truth / 255, smre_cli.denoise(frame).image / 255)]),
        "37.0 dB",
    )


def _other_rows() -> Iterator[Row]:
    rng, label = np.random.default_rng(2), f"{', '.join(OTHER_IMAGES)}, sigma 0.07"
    truths = [_picture(name)[:256, :256] for name in OTHER_IMAGES]
    cases = [(truth, rng.normal(truth, 0.07)) for truth in truths]
    for what, refine in (("no flags", True), ("no refinement", False)):
        scores = [_psnr(truth, smre_cli.denoise(data, refine=refine).image) for truth, data in cases]
        yield f"{label}: {what}", _listed(scores), ""
    yield from _peer_rows(label, cases)


def _hole_rows() -> Iterator[Row]:
    rng, truth = np.random.default_rng(3), _picture("coffee")[64:256, 200:392]
    rows, columns = np.indices(truth.shape)
    masks = (
        rng.random(truth.shape) < 0.5,
        (rows + 2 * columns) % 61 < 6,
        (rows % 64 // 16 == 2) & (columns % 64 // 16 == 1),
    )
    data = rng.normal(truth, 0.02)
    fillers = {
        "sigma given": lambda mask: smre_cli.inpaint(data, mask, sigma=0.02).image,
        "no refinement": lambda mask: smre_cli.inpaint(data, mask, sigma=0.02, refine=False).image,
        "scikit-image biharmonic": partial(inpaint_biharmonic, data),
    }
    for what, fill in fillers.items():
        scores = [_psnr(truth[mask], fill(mask)[mask]) for mask in masks]
        yield f"Within holes (half the pixels, scratches, 16x16 squares): {what}", _listed(scores), ""
