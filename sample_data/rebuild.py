"""Rebuild every file in this folder. Run with ``make samples``."""

from pathlib import Path

import imagecodecs
import numpy as np
import skimage.data
import tifffile

import smre_cli as smre
from smre_cli.operators.psf import gaussian_psf
from smre_cli.studies.specimens import filaments

HERE = Path(__file__).resolve().parent
PIXEL_NM = 22.5
# The full width at half maximum in nm, and the brightest pixel's mean count.
RECORDINGS = {"confocal": (230, 200), "sted": (70, 15)}


def main() -> None:
    camera = skimage.data.camera()
    (HERE / "camera.png").write_bytes(imagecodecs.png_encode(camera, level=9))
    noisy = smre.simulate(camera, sigma=25.5, seed=0)
    tifffile.imwrite(HERE / "camera_noisy.tif", np.rint(noisy).astype(np.int16), compression="zlib")

    specimen = filaments((256, 256), 0)
    for name, (width, peak) in RECORDINGS.items():
        psf = gaussian_psf([width / PIXEL_NM / np.sqrt(8 * np.log(2))] * 2)
        # Few digits keep the file small.
        truth = np.rint(64 * specimen * peak / smre.simulate(specimen, psf=psf).max()) / 64
        counts = smre.simulate(truth, psf=psf, noise="poisson", seed=0)
        _write_calibrated(HERE / f"filaments_{name}_truth.tif", truth.astype(np.float32))
        _write_calibrated(HERE / f"filaments_{name}.tif", counts.astype(np.uint16))


def _write_calibrated(path: Path, image: np.ndarray) -> None:
    resolution = (1000 / PIXEL_NM,) * 2
    tifffile.imwrite(
        path, image, imagej=True, resolution=resolution, metadata={"unit": "um"}, compression="zlib"
    )


if __name__ == "__main__":
    main()
