"""A study: every method on fresh noise draws of every case, and the figures to draw from them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

# The heading and the format of each score that a study can tabulate.
SCORES = {
    "mise": ("MISE", "#.3g"),
    "miae": ("MIAE", "#.3g"),
    "msb": ("MSB", "#.3g"),
    "mlm": ("MLM", ".3f"),
    "psnr": ("PSNR (dB)", ".2f"),
    "ssim": ("SSIM", ".3f"),
    "vif": ("VIF", ".3f"),
}

# The panels that a figure can show besides the methods' results.
TRUTH, DATA = "Truth", "Data"


@dataclass(frozen=True)
class Case:
    """An object, and how it is recorded."""

    name: str
    # The methods that run on it.
    methods: tuple[str, ...]
    # Files: a clean image to simulate from, or real data with no truth. ``stand_in`` serves without them.
    truth: str | None = None
    recording: str | None = None
    stand_in: str | None = None
    shape: list[int] | None = None
    peak: float | None = None
    background: float = 0.0
    noise: str = "gaussian"
    sigma: float | None = None
    psf_sigma: float | None = None
    # The share of the pixels that are lost.
    missing: float | None = None
    # For each score, one printed value a method.
    published: dict[str, list[float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Method:
    """An estimator of one of the kinds in ``methods.KINDS``, with its options."""

    name: str
    kind: str
    options: dict[str, Any]


@dataclass(frozen=True)
class Figure:
    """A figure of one of the kinds in ``figures.KINDS``, with its options."""

    file: str
    kind: str
    title: str
    options: dict[str, Any]


@dataclass(frozen=True)
class Study:
    path: Path
    title: str
    cases: tuple[Case, ...]
    methods: dict[str, Method]
    figures: tuple[Figure, ...]
    seed: int = 0
    trials: int = 1
    scores: tuple[str, ...] = ("mise", "psnr", "ssim")
    # The regularizer behind MSB.
    regularizer: str = "tv"
    data_range: float | None = None

    @property
    def name(self) -> str:
        """What the names of the study's outputs start with."""
        return self.path.stem
