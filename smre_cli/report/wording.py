"""The sentences that panels of both kinds share."""

from smre_cli.noise.model import NoiseModel

CAUTION = "Passing the test never proves that fine detail is real."
RESIDUAL_CAPTION = "The data minus the {}, in units of the noise. It should show no structure."


def coverage_sentence(coverage: float | None, guarantee: str) -> str:
    if coverage is None:
        return "The bounds were not simulated, so no probability applies."
    opening = "The truth meets these bounds with probability"
    if guarantee == "exact":
        return f"{opening} {coverage:.2f}, for Gaussian noise of the given level."
    return f"{opening} about {coverage:.2f}; that is exact only for Gaussian noise of known level."


def describe_noise(noise: NoiseModel) -> str:
    if noise.model == "gaussian":
        text = f"Gaussian noise, sigma {noise.sigma:.4g}"
    else:
        text = f"Photon noise, gain {noise.gain:.4g}, offset {noise.offset:.4g}"
        text += f", read noise {noise.read_noise:.4g}"
    return (
        text + ", correlated" * bool(noise.correlation) + (" (estimated)" if noise.estimated else " (given)")
    )
