import numpy as np
import pytest

from smre_cli.errors import FileError
from smre_cli.io import read_image, write_image


@pytest.fixture
def noise():
    """Seeded values of any shape, all different enough to expose a swapped axis."""
    generator = np.random.default_rng(0)
    return lambda *shape, dtype="uint8", top=120: generator.integers(0, top, shape).astype(dtype)


@pytest.fixture
def rewrite(tmp_path):
    """Write a file's own values as a float result, the way a restoration would, and give the new path."""

    def run(source, name="result.tif", dtype=None):
        image = read_image(source)
        write_image(tmp_path / name, image.array.astype(np.float64), image, dtype)
        return tmp_path / name

    return run


@pytest.fixture
def refusal(capfd, caplog):
    """The message for a file that must be refused: one line that names it, and no other output."""

    def run(path):
        with pytest.raises(FileError) as caught:
            read_image(path)
        message = str(caught.value)
        assert str(path) in message
        assert "\n" not in message
        assert capfd.readouterr().err == ""
        assert not caplog.records
        return message

    return run
