"""Denoise a photograph and deconvolve a specimen, print the scores and draw out/demo.png."""

import shlex
import subprocess
import sys
from pathlib import Path

import imagecodecs
from matplotlib.figure import Figure

import smre_cli as smre

ROOT = Path(__file__).resolve().parents[1]
# The command and its flags, the recording, its truth, and the part that is drawn.
EXAMPLES = (
    ("denoise", "camera_noisy.tif", "camera.png", (slice(50, 306), slice(130, 386))),
    ("deconvolve --psf-fwhm 230nm", "filaments_confocal.tif", "filaments_confocal_truth.tif", ...),
)


def run(command: str) -> None:
    print(f"\n$ smre {command}", flush=True)
    subprocess.run([sys.executable, "-m", "smre_cli", *shlex.split(command)], cwd=ROOT, check=True)


def main() -> None:
    (ROOT / "out").mkdir(exist_ok=True)
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    for row, (command, data, truth, part) in zip(figure.subplots(2, 3), EXAMPLES, strict=True):
        paths = {"Recorded": f"sample_data/{data}", "Restored": f"out/{Path(data).stem}_smre.tif"}
        run(f"{command} {paths['Recorded']} -o {paths['Restored']} --overwrite")
        run(f"evaluate {' '.join(paths.values())} --truth sample_data/{truth}")
        reference = imagecodecs.imread(ROOT / "sample_data" / truth)
        images = {title: imagecodecs.imread(ROOT / path) for title, path in paths.items()}
        white = min(reference.max(), 1.2 * images["Restored"].max())
        for axes, (title, image) in zip(row, [*images.items(), ("Truth", reference)], strict=True):
            axes.imshow(image[part], cmap="gray", vmin=0, vmax=white, interpolation="nearest")
            score = "" if image is reference else f", {smre.evaluate(image, reference).psnr:.1f} dB"
            axes.set_title(title + score)
            axes.set_axis_off()
    figure.savefig(ROOT / "out" / "demo.png", dpi=90)
    print("\nBefore and after: out/demo.png")


if __name__ == "__main__":
    main()
