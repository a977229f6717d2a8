"""The gain and offset that bring another tool's output into the data's units."""

import numpy as np

from smre_cli.grids import Array


def fit_line(model: Array, data: Array, weights: Array) -> tuple[float, float]:
    """The gain and offset that take ``model`` nearest to ``data``, by weighted least squares."""
    model_mean, data_mean = (float(np.average(each, weights=weights)) for each in (model, data))
    centred = model - model_mean
    spread = float(np.average(centred**2, weights=weights))
    flat = spread <= (1e-12 * model_mean) ** 2
    gain = 1.0 if flat else float(np.average(centred * (data - data_mean), weights=weights)) / spread
    return gain, data_mean - gain * model_mean
