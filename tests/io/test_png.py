import imagecodecs
import numpy as np
import png
import pytest
from PIL import Image as Pillow

from smre_cli.errors import FileError
from smre_cli.io import Image, check_writable, read_image, write_image


def save(path, array, **options):
    with path.open("wb") as file:
        png.Writer(array.shape[1], array.shape[0], **options).write(
            file, array.reshape(len(array), -1).tolist()
        )


def load(path):
    _, _, rows, info = png.Reader(bytes=path.read_bytes()).read()
    return np.array(list(rows)), info


def test_twelve_bit_values_in_sixteen_bit_rgb_keep_every_bit(tmp_path, noise, rewrite):
    array = noise(6, 7, 3, dtype="uint16", top=4096)
    save(tmp_path / "a.png", array, greyscale=False, bitdepth=16)
    np.testing.assert_array_equal(read_image(tmp_path / "a.png").array, array, strict=True)
    rows, info = load(rewrite(tmp_path / "a.png", "b.png"))
    assert info["bitdepth"] == 16
    np.testing.assert_array_equal(rows.reshape(array.shape), array)


@pytest.mark.parametrize("depth", [1, 2, 4])
def test_shallow_grey_keeps_its_units_and_depth(tmp_path, noise, depth):
    array = noise(6, 7, top=2**depth)
    save(tmp_path / "a.png", array, greyscale=True, bitdepth=depth)
    image = read_image(tmp_path / "a.png")
    assert image.saturation == 2**depth - 1
    written = write_image(tmp_path / "b.png", image.array + 0.6, image, None)
    rows, info = load(tmp_path / "b.png")
    assert (info["bitdepth"], written.clipped) == (depth, (array == image.saturation).sum())
    np.testing.assert_array_equal(rows, np.minimum(array + 1, image.saturation))


@pytest.mark.parametrize(("density", "spacing"), [(2835, {}), (10**7, {"X": 0.1, "Y": 0.1})])
def test_gamma_and_density_pass_through(tmp_path, noise, rewrite, density, spacing):
    options = {"x_pixels_per_unit": density, "y_pixels_per_unit": density, "unit_is_meter": True}
    save(tmp_path / "a.png", noise(6, 7), greyscale=True, gamma=0.7, **options)
    assert read_image(tmp_path / "a.png").spacing == pytest.approx(spacing)
    assert load(rewrite(tmp_path / "a.png", "b.png"))[1] == load(tmp_path / "a.png")[1]


def test_a_grey_palette_is_one_grey_plane(tmp_path, noise):
    indices = noise(6, 7, top=3)
    save(tmp_path / "a.png", indices, palette=[(9, 9, 9), (200, 200, 200), (70, 70, 70)])
    np.testing.assert_array_equal(read_image(tmp_path / "a.png").array, np.array([9, 200, 70])[indices])


def test_an_animation_gives_every_frame(tmp_path, noise):
    frames = noise(3, 6, 7)
    first, *rest = map(Pillow.fromarray, frames)
    first.save(tmp_path / "a.png", save_all=True, append_images=rest)
    image = read_image(tmp_path / "a.png")
    assert image.axes == "TYX"
    np.testing.assert_array_equal(image.array, frames)


def test_one_flipped_bit_is_noticed(tmp_path, noise, refusal):
    data = bytearray(imagecodecs.png_encode(noise(20, 20)))
    data[100] ^= 1
    (tmp_path / "a.png").write_bytes(data)
    assert "checksum" in refusal(tmp_path / "a.png")


@pytest.mark.parametrize(
    ("shape", "axes", "dtype", "remedy"),
    [((3, 6, 7), "ZYX", "uint8", ".tif"), ((6, 7), "YX", "float32", "--dtype"), ((6,), "X", "uint8", ".csv")],
)
def test_what_png_cannot_hold_is_refused_beforehand(tmp_path, shape, axes, dtype, remedy):
    with pytest.raises(FileError, match=f"a.png cannot hold.*{remedy}"):
        check_writable(tmp_path / "a.png", Image(np.zeros(shape, dtype), axes), None)
