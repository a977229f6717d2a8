"""Scalar diffraction models. Each maps depths and radii, in micrometres, to intensity[depth, radius]."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from smre_cli.grids import Array
from smre_cli.operators.psf.gaussian import FWHM_PER_SIGMA
from smre_cli.operators.psf.kernel import Kernel
from smre_cli.operators.psf.optics import Optics
from smre_cli.operators.psf.pupil import pupil_waves

Model = Callable[[Optics, Kernel, Kernel], Kernel]

# A pupil is rings of (inner radius, outer radius, amplitude).
_CLEAR = ((0.0, 1.0, 1.0),)
# Two equal areas in antiphase cancel at the focus and leave a lobe above and below it.
_TOP_HAT = ((0.0, math.sqrt(0.5), -1.0), (math.sqrt(0.5), 1.0, 1.0))


def gaussian(optics: Optics, depths: Kernel, radii: Kernel) -> Kernel:
    """The Gaussian with the wide-field PSF's lateral and axial FWHM."""
    spread = (depths[:, None] / optics.axial_fwhm) ** 2 + (radii / optics.lateral_fwhm) ** 2
    return np.exp(-0.5 * FWHM_PER_SIGMA**2 * spread)


def widefield(optics: Optics, depths: Kernel, radii: Kernel) -> Kernel:
    """Born and Wolf's |2 int_0^1 J0(v p) exp(-i u p^2 / 2) p dp|^2.

    With k = 2 pi / wavelength, v is k NA times the radius and u is k NA^2 / index times the depth.
    """
    return _focus(optics, optics.wavelength, depths, radii)


def confocal(optics: Optics, depths: Kernel, radii: Kernel) -> Kernel:
    """The excitation focus times the share of the emission that passes the pinhole."""
    excitation = _focus(optics, optics.excitation or optics.wavelength, depths, radii)
    return excitation * _detection(optics, depths, radii)


def sted(optics: Optics, depths: Kernel, radii: Kernel) -> Kernel:
    """The confocal PSF times exp(-dose), the chance of surviving a depletion pulse.

    A vortex beam depletes sideways and a top-hat beam along the axis. Near its zero each dose is scaled to
    4 ln 2 saturation (distance / confocal FWHM)^2, which narrows a Gaussian spot by sqrt(1 + saturation).
    """
    wavelength = optics.depletion or 1.15 * optics.wavelength
    centre, step = np.zeros(1), np.array([1e-3 * wavelength])
    lateral, axial = _fwhms(confocal, optics)
    spot, optics = confocal(optics, depths, radii), replace(optics, aberrations=())
    dose = np.zeros((depths.size, radii.size))
    if optics.saturation:
        curvature = _focus(optics, wavelength, centre, step, vortex=1).item() / step.item() ** 2
        beam = _focus(optics, wavelength, depths, radii, vortex=1)
        dose += optics.saturation * beam / (curvature * lateral**2)
    if optics.axial_saturation:
        curvature = _focus(optics, wavelength, step, centre, _TOP_HAT).item() / step.item() ** 2
        beam = _focus(optics, wavelength, depths, radii, _TOP_HAT)
        dose += optics.axial_saturation * beam / (curvature * axial**2)
    return spot * np.exp(-4 * math.log(2) * dose)


INTENSITIES: dict[str, Model] = {
    "gaussian": gaussian,
    "widefield": widefield,
    "confocal": confocal,
    "sted": sted,
}


def model_fwhms(optics: Optics) -> tuple[float, float]:
    """The lateral and axial FWHM of the model itself, before any pixels or aberrations."""
    return _fwhms(INTENSITIES[optics.model], optics)


def _fwhms(model: Model, optics: Optics) -> tuple[float, float]:
    return _ideal_fwhms(model, replace(optics, aberrations=()))


@functools.lru_cache(maxsize=16)
def _ideal_fwhms(model: Model, optics: Optics) -> tuple[float, float]:
    longest = max((optics.excitation or 0) / optics.wavelength, 1)
    # Geometric steps resolve a deeply depleted spot as well as a wide-field one.
    fractions = np.concatenate([[0], np.geomspace(0.002, longest, 200)])
    radii, depths, centre = fractions * optics.lateral_fwhm, fractions * optics.axial_fwhm, np.zeros(1)
    return (
        _full_width(radii, model(optics, centre, radii)[0]),
        _full_width(depths, model(optics, depths, centre)[:, 0]),
    )


def _full_width(distances: Kernel, profile: Kernel) -> float:
    below = int(np.argmax(profile < profile[0] / 2))
    pair = [below, below - 1]
    return 2 * float(np.interp(profile[0] / 2, profile[pair], distances[pair]))


def _focus(
    optics: Optics,
    wavelength: float,
    depths: Kernel,
    radii: Kernel,
    pupil: tuple[tuple[float, float, float], ...] = _CLEAR,
    vortex: int = 0,
) -> Kernel:
    """The intensity behind a round pupil whose phase winds ``vortex`` times, 0 or 1, about the axis."""
    field = np.zeros((depths.size, radii.size), complex)
    for inner, outer, amplitude in pupil:
        zones, waves = zone_waves(optics, wavelength, depths, radii, inner, outer)
        waves *= amplitude * pupil_waves(optics, wavelength, zones)
        bessel = bessel_table(vortex, 2 * math.pi / wavelength * optics.na * zones, radii)
        field += waves.real @ bessel + 1j * (waves.imag @ bessel)
    return np.square(field.real) + np.square(field.imag)


def zone_waves(
    optics: Optics, wavelength: float, depths: Kernel, radii: Kernel, inner: float = 0.0, outer: float = 1.0
) -> tuple[Kernel, Array]:
    """Radii in the pupil to integrate over, and each one's weighted wave by (depth, zone)."""
    wavenumber = 2 * math.pi / wavelength
    aperture, index = optics.na, optics.index
    # Gauss-Legendre quadrature converges once it has about a node for every two radians of phase.
    radians = wavenumber * aperture * (radii.max() + 2 * np.abs(depths).max() * aperture / index)
    nodes, weights = legendre_nodes(int(radians / 2) + 24)
    zones = inner + (outer - inner) * (nodes + 1) / 2
    if optics.exact_defocus:
        delay = index - np.sqrt(index**2 - (aperture * zones) ** 2)
    else:
        delay = (aperture * zones) ** 2 / (2 * index)
    return zones, np.exp(-1j * wavenumber * np.outer(depths, delay)) * (outer - inner) * zones * weights


@functools.lru_cache(maxsize=16)
def legendre_nodes(count: int) -> tuple[Kernel, Kernel]:
    from scipy import special

    nodes, weights = special.roots_legendre(count)
    return nodes, weights


def bessel_table(order: int, frequencies: Kernel, radii: Kernel) -> Kernel:
    """The Bessel function of order 0 or 1 by (frequency, radius)."""
    from scipy import special

    return np.asarray((special.j1 if order else special.j0)(np.outer(frequencies, radii)))


def _detection(optics: Optics, depths: Kernel, radii: Kernel) -> Kernel:
    """The emission PSF averaged over the pinhole's disc, for a source at each radius."""
    pinhole = optics.pinhole * optics.airy_radius
    if pinhole < 0.01 * optics.airy_radius:
        return widefield(optics, depths, radii)
    table, weights = _pinhole_weights(pinhole, optics.airy_radius, tuple(radii.tolist()))
    return np.asarray(widefield(optics, depths, table) @ weights)


@functools.lru_cache(maxsize=2)
def _pinhole_weights(pinhole: float, airy_radius: float, places: tuple[float, ...]) -> tuple[Kernel, Kernel]:
    """Radii to tabulate the emission at, and their shares by (entry, place of the source)."""
    radii, spacing = np.array(places), min(pinhole / 20, airy_radius / 60)
    # Rings about the source, from the nearest that touches the pinhole to the farthest.
    nearest = np.maximum(radii - pinhole, 0)
    fractions = np.linspace(0, 1, math.ceil(2 * pinhole / spacing) + 1)
    table = np.arange(0, radii.max() + pinhole + airy_radius / 50, airy_radius / 100)
    weights = np.zeros((table.size, radii.size))
    for column, (radius, start) in enumerate(zip(radii, nearest, strict=True)):
        edges = start + (radius + pinhole - start) * fractions
        rings = (edges[1:] + edges[:-1]) / 2
        cosines = (rings**2 + radius**2 - pinhole**2) / np.maximum(2 * rings * radius, 1e-30)
        areas = np.arccos(np.clip(cosines, -1, 1)) * rings
        # Each ring's area inside the pinhole is shared between the two table entries beside it.
        entries, beyond = np.divmod(rings / table[1], 1)
        for offset, share in ((0, 1 - beyond), (1, beyond)):
            np.add.at(weights[:, column], entries.astype(int) + offset, share * areas / areas.sum())
    return table, weights
