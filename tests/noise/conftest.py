import numpy as np
import pytest
import skimage.data
from scipy.ndimage import gaussian_filter


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def camera():
    return skimage.data.camera() / 255


@pytest.fixture(scope="session")
def specimen(camera):
    """The photograph as optics would pass it, which also removes its own noise."""
    return gaussian_filter(camera, 1.0)[:, 64:448]
