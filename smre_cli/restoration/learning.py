"""Fitting a computed PSF's aberrations to one stack."""

from dataclasses import replace

from smre_cli.grids import Array
from smre_cli.kernels import report_compiling, use_threads
from smre_cli.operators.psf import Psf
from smre_cli.operators.psf.pupil import MODES
from smre_cli.progress import Progress
from smre_cli.refine.deconvolve.aberrations import Aberrations, learn_aberrations
from smre_cli.refine.deconvolve.clock import Clock
from smre_cli.refine.deconvolve.specimen import describe
from smre_cli.restoration.deconvolution import recording_of
from smre_cli.restoration.layout import Layout
from smre_cli.restoration.observation import Observation, with_some_noise
from smre_cli.restoration.region.formulate import difference_weights
from smre_cli.restoration.settings import Settings


def learn_psf(observation: Observation, psf: Psf, settings: Settings, progress: Progress) -> Psf:
    """``observation`` may be any part of the data that ``psf`` was computed for."""
    assert psf.sampling is not None
    seen, layout = observation.values[observation.observed], Layout(observation.values.shape)
    if len(layout.kept) < 3 or not seen.size or seen.min() == seen.max():
        return replace(psf, fitted=True)

    def render(sizes: Aberrations) -> Array:
        return psf.with_aberrations(sizes).kernel

    with report_compiling(progress), use_threads(settings.threads, observation.values.size):
        recording, noise, _, _ = recording_of(with_some_noise(observation), psf.kernel)
        weights, clock = difference_weights(layout, psf.sampling.steps), Clock(progress, stage="learning")
        specimen = describe(recording, weights, noise.correlation, -float("inf"), clock)
        return psf.with_aberrations(
            learn_aberrations(recording, specimen, render, [[name] for name in MODES])
        )
