"""Deconvolve a stack and an image, denoise a photograph, print the scores and draw out/demo.png."""

import shlex
import subprocess
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from matplotlib.figure import Figure

import smre_cli as smre
from smre_cli.studies.specimens import filaments, spots

ROOT = Path(__file__).resolve().parents[1]
OPTICS = "--model widefield --na 1.4 --wavelength 520nm"
Z_STEP, PIXEL = 0.2, 0.08


def from_the_side(stack: np.ndarray) -> np.ndarray:
    """The brightest voxel along Y, with square pixels."""
    planes = np.arange(0, len(stack), PIXEL / Z_STEP).astype(int)
    return stack.max(axis=1)[planes]


# The command and its flags, the recording, its truth, and the view that is drawn.
EXAMPLES = (
    (f"deconvolve {OPTICS}", "out/stack.tif", "out/stack_truth.tif", from_the_side),
    (
        "deconvolve --psf-fwhm 230nm",
        "sample_data/filaments_confocal.tif",
        "sample_data/filaments_confocal_truth.tif",
        lambda image: image,
    ),
    (
        "denoise",
        "sample_data/camera_noisy.tif",
        "sample_data/camera.png",
        lambda image: image[50:306, 130:386],
    ),
)


def run(command: str) -> None:
    print(f"\n$ smre {command}", flush=True)
    subprocess.run([sys.executable, "-m", "smre_cli", *shlex.split(command)], cwd=ROOT, check=True)


def record_stack() -> None:
    """Simulate a wide-field recording of a thin specimen."""
    shape = (14, 64, 96)
    truth = np.pad(filaments(shape, 3) + spots(shape, 4), ((5, 5), (0, 0), (0, 0)))
    calibration = {"axes": "ZYX", "spacing": Z_STEP, "unit": "um"}
    photons = np.float32(20 + 6000 * truth)
    path = ROOT / "out" / "stack_truth.tif"
    tifffile.imwrite(path, photons, imagej=True, resolution=(1 / PIXEL,) * 2, metadata=calibration)
    run(f"simulate out/stack_truth.tif {OPTICS} --noise poisson -o out/stack.tif --overwrite")


def main() -> None:
    (ROOT / "out").mkdir(exist_ok=True)
    record_stack()
    figure = Figure(figsize=(9, 8.6), layout="constrained")
    rows = figure.subplots(3, 3, height_ratios=(0.63, 1, 1))
    for row, (command, data, truth, view) in zip(rows, EXAMPLES, strict=True):
        paths = {"Recorded": data, "Restored": f"out/{Path(data).stem}_smre.tif"}
        run(f"{command} {paths['Recorded']} -o {paths['Restored']} --overwrite")
        run(f"evaluate {' '.join(paths.values())} --truth {truth}")
        reference = imagecodecs.imread(ROOT / truth)
        images = {title: imagecodecs.imread(ROOT / path) for title, path in paths.items()}
        for axes, (title, image) in zip(row, [*images.items(), ("Truth", reference)], strict=True):
            # A wide-field recording is far dimmer than its truth, so it gets its own scale.
            white = image.max() if image.ndim == 3 else min(reference.max(), 1.2 * images["Restored"].max())
            axes.imshow(view(image), cmap="gray", vmin=0, vmax=white, interpolation="nearest")
            score = "" if image is reference else f", {smre.evaluate(image, reference).psnr:.1f} dB"
            axes.set_title(title + " from the side" * (image.ndim == 3) + score)
            axes.set_axis_off()
    figure.savefig(ROOT / "out" / "demo.png", dpi=90)
    print("\nBefore and after: out/demo.png")


if __name__ == "__main__":
    main()
