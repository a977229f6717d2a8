"""Deconvolve a stack, denoise a photograph, print the scores and draw out/demo.png."""

import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import smre_cli as smre

ROOT = Path(__file__).resolve().parents[1]
# The Z step over the pixel size, in the sample stack.
STRETCH = 2.5


def run(command: str) -> None:
    print(f"\n$ smre {command}", flush=True)
    subprocess.run([sys.executable, "-m", "smre_cli", *shlex.split(command)], cwd=ROOT, check=True)


def main() -> None:
    (ROOT / "out").mkdir(exist_ok=True)
    run("deconvolve sample_data/stack.ome.tif -o out/stack.ome.tif --html out/stack.html --overwrite")
    run("denoise sample_data/camera_noisy.tif -o out/camera.tif --overwrite")
    run("evaluate sample_data/camera_noisy.tif out/camera.tif --truth sample_data/camera.png")
    paths = {
        "Recorded": "sample_data/stack.ome.tif",
        "Restored": "out/stack.ome.tif",
        "Truth": "sample_data/stack_truth.tif",
    }
    stacks = {title: smre.read(ROOT / path).array for title, path in paths.items()}
    depth, height, _ = stacks["Truth"].shape
    figure = Figure(figsize=(10, 4.5), layout="constrained")
    columns = figure.subplots(2, 3, height_ratios=(height, STRETCH * depth)).T
    for (above, side), (title, stack) in zip(columns, stacks.items(), strict=True):
        # A wide-field recording is far dimmer than its truth, so each has its own scale.
        scale = {"cmap": "gray", "vmin": 100, "vmax": np.quantile(stack, 0.9995), "interpolation": "nearest"}
        above.imshow(stack.max(axis=0), **scale)
        side.imshow(stack.max(axis=1), aspect=STRETCH, **scale)
        score = "" if title == "Truth" else f", {smre.evaluate(stack, stacks['Truth']).psnr:.1f} dB"
        above.set_title(title + score)
        side.set_title("From the side", fontsize=9)
        above.set_axis_off()
        side.set_axis_off()
    figure.savefig(ROOT / "out" / "demo.png", dpi=90)
    print("\nBefore and after: out/demo.png. To look around the stack, open out/stack.html.")


if __name__ == "__main__":
    main()
