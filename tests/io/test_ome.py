import shutil

import numpy as np
import pytest
import tifffile

from smre_cli.io import companion_files, read_image


@pytest.fixture(params=["multifile_master", "multifile_companion"])
def ome_set(request, shared_data, tmp_path):
    folder = tmp_path / "set"
    folder.mkdir()
    for file in (shared_data / "formats" / "ome" / request.param).iterdir():
        shutil.copyfile(file, folder / file.name)
    return sorted(folder.glob("*.tiff"))


def test_any_member_gives_the_whole_set(ome_set):
    planes = [tifffile.imread(member, key=0) for member in ome_set]
    for member in ome_set:
        image = read_image(member)
        assert image.axes == "ZYX"
        np.testing.assert_array_equal(image.array, planes)
        assert companion_files(member) == (*ome_set, *member.parent.glob("*.ome"))


def test_a_missing_member_is_named(ome_set, refusal):
    ome_set[3].unlink()
    assert f"{ome_set[3].name} is missing" in refusal(ome_set[1])


def test_missing_metadata_is_named(ome_set, refusal):
    holder = next(ome_set[0].parent.glob("*.ome"), ome_set[0])
    holder.unlink()
    assert f"{holder.name} is missing" in refusal(ome_set[1])


def test_a_cut_or_foreign_member_is_named(ome_set, refusal):
    ome_set[3].write_bytes(ome_set[3].read_bytes()[:300])
    assert f"{ome_set[3].name} is damaged" in refusal(ome_set[1])
    shutil.copyfile(ome_set[2], ome_set[3])
    assert f"{ome_set[3].name} comes from another set" in refusal(ome_set[1])


def test_calibration_and_channels_survive(tmp_path, noise, rewrite):
    metadata = {
        "axes": "CTZYX",
        "PhysicalSizeX": 65,
        "PhysicalSizeXUnit": "nm",
        "PhysicalSizeY": 0.07,
        "PhysicalSizeZ": 0.2,
        "TimeIncrement": 2,
        "TimeIncrementUnit": "min",
        "Channel": {"Name": ["GFP & <co>", "rosé"], "EmissionWavelength": [510, 610]},
    }
    tifffile.imwrite(
        tmp_path / "a.ome.tif", noise(2, 3, 4, 6, 7), metadata=metadata, photometric="minisblack"
    )
    path = rewrite(tmp_path / "a.ome.tif")
    result = read_image(path)
    assert (result.axes, result.flavour, result.frame_interval) == ("CTZYX", "ome", 120)
    assert result.spacing == pytest.approx({"X": 0.065, "Y": 0.07, "Z": 0.2})
    assert result.channel_names == ("GFP & <co>", "rosé")
    assert 'EmissionWavelength="610"' in tifffile.tiffcomment(path)
    assert companion_files(path) == (path,)


def test_every_position_is_read_and_written_as_its_own_image(tmp_path, noise, rewrite):
    array = noise(3, 2, 6, 7)
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as writer:
        for name, volume in zip("ABC", array, strict=True):
            writer.write(volume, metadata={"axes": "ZYX", "Name": name})
    assert read_image(tmp_path / "a.ome.tif").axes == "IZYX"
    with tifffile.TiffFile(rewrite(tmp_path / "a.ome.tif")) as result:
        assert [series.name for series in result.series] == list("ABC")
        np.testing.assert_array_equal([series.asarray() for series in result.series], array)


@pytest.mark.parametrize(("axes", "ours"), [("ZAYX", "ZIYX"), ("QYX", "IYX")])
def test_folded_axes_are_not_taken_for_depth(tmp_path, noise, rewrite, axes, ours):
    array = noise(*(5, 2, 6, 7)[-len(axes) :])
    tifffile.imwrite(tmp_path / "a.ome.tif", array, metadata={"axes": axes})
    assert read_image(tmp_path / "a.ome.tif").axes == ours
    with tifffile.TiffFile(rewrite(tmp_path / "a.ome.tif", "b.ome.tif")) as result:
        assert result.series[0].axes == axes
        np.testing.assert_array_equal(result.asarray(), array)


def test_a_stopped_acquisition_is_not_padded_with_zeros(tmp_path, noise, refusal):
    path = tmp_path / "a.ome.tif"
    tifffile.imwrite(path, noise(5, 6, 7), metadata={"axes": "TYX"})
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace('SizeT="5"', 'SizeT="8"'))
    assert "5 of the 8 planes" in refusal(path)


@pytest.mark.parametrize(("top", "saturation"), [(4096, 4095), (60000, 65535)])
def test_significant_bits_count_unless_the_values_exceed_them(tmp_path, noise, top, saturation):
    path = tmp_path / "a.ome.tif"
    tifffile.imwrite(path, noise(6, 7, dtype="uint16", top=top))
    tifffile.tiffcomment(
        path, tifffile.tiffcomment(path).replace("<Pixels ", '<Pixels SignificantBits="12" ')
    )
    assert read_image(path).saturation == saturation
