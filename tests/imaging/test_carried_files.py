"""A restored file keeps its container. Each format's own library is the judge."""

from pathlib import Path

import numpy as np
import ome_types
import pytest
import rasterio
import tifffile
import xarray as xr
from astropy.io import fits
from PIL import Image, ImageCms, PngImagePlugin

import proxicbo_core as pc
import proxicbo_imaging as imaging
from proxicbo_core._cli.app import main

SCENE = 1000 + 2000 * np.pad(np.ones((12, 16)), [(6, 14), (20, 12)])


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def noisy(*lead, dtype="u2"):
    return np.random.default_rng(0).normal(SCENE, 100, (*lead, *SCENE.shape)).astype(dtype)


def faint(*lead):
    """Restored, these counts need floats."""
    return np.random.default_rng(0).poisson(SCENE / 4000, (*lead, *SCENE.shape)).astype("u2")


def restore(line, weight=0.002):
    with pytest.raises(SystemExit) as stop:
        main(["image", "restore", *line.split(), "--weight", str(weight)])
    return stop.value.code


def assert_restored(pixels, scene=SCENE):
    assert np.std(pixels - scene) < 50


def write_ome(name, images, **options):
    with tifffile.TiffWriter(name, ome=True) as tiff:
        for number, pixels in enumerate(images):
            about = {"axes": "CYX", "Name": ["3E10", "007"][number], "Description": "a <b> µ"}
            about |= {"PhysicalSizeX": 0.1 + number, "PhysicalSizeY": 0.1 + number}
            about |= {"Channel": {"Name": ["1e3", "GFP"]}, "MapAnnotation": {"dose": "0.50"}}
            tiff.write(pixels, metadata=about, **options)


@pytest.mark.parametrize("options", [{}, {"compression": "zlib", "tile": (16, 16)}])
def test_each_image_of_an_ome_tiff(options):
    write_ome("a.ome.tif", [noisy(2), noisy(2)[..., :40]], **options)
    assert restore("a.ome.tif -o b.ome.tif") == 0
    assert ome_types.from_tiff("b.ome.tif") == ome_types.from_tiff("a.ome.tif")
    assert_restored(tifffile.imread("b.ome.tif", series=1), SCENE[:, :40])
    with pytest.raises(pc.InputError, match=r"0 \(3E10\), 1 \(007\).*a\.ome\.tif:0"):
        imaging.restore("a.ome.tif")
    chosen = imaging.restore("a.ome.tif:007", weight=1.0)
    assert (chosen.col[1], chosen.channel.values.tolist()) == (1.1, ["1e3", "GFP"])


@pytest.mark.filterwarnings("default")
def test_floats_change_only_the_type_of_an_ome_tiff():
    write_ome("a.ome.tif", [faint(2), noisy(2)])
    assert restore("a.ome.tif:0 -o b.ome.tif --poisson", 3) == 0
    before, after = map(ome_types.from_tiff, ("a.ome.tif", "b.ome.tif"))
    before.images[0].pixels.type = "float"
    assert after == before
    assert 0 < tifffile.imread("b.ome.tif")[0, 0, 0] < 1
    np.testing.assert_array_equal(tifffile.imread("b.ome.tif", series=1), noisy(2))


def test_an_ome_tiff_names_itself_and_not_the_raw_file():
    write_ome("a.ome.tif", [noisy(2)])
    named = '><UUID FileName="first.ome.tif">urn:uuid:1</UUID></TiffData>'
    xml = tifffile.tiffcomment("a.ome.tif").replace('PlaneCount="2"/>', f'PlaneCount="2"{named}')
    tifffile.tiffcomment("a.ome.tif", xml.encode())
    assert restore("a.ome.tif -o b.ome.tif") == 0
    assert tifffile.tiffcomment("b.ome.tif") == xml.replace("first.ome", "b.ome")
    assert_restored(tifffile.imread("b.ome.tif"))


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize(("pixels", "flags"), [(noisy(3, 2), ""), (faint(3, 2), "--poisson")])
@pytest.mark.parametrize("order", "<>")
def test_imagej(pixels, flags, order):
    about = {"axes": "TCYX", "Labels": [*"abcdef"], "Ranges": (0.0, 9, 1, 8), "Info": "µ = 1e3"}
    tifffile.imwrite("a.tif", pixels, imagej=True, metadata=about, byteorder=order)
    assert restore(f"a.tif -o b.tif {flags}", 3 if flags else 0.002) == 0
    with tifffile.TiffFile("a.tif") as before, tifffile.TiffFile("b.tif") as after:
        assert after.imagej_metadata == before.imagej_metadata
        # ImageJ reads a stack as one run of bytes.
        assert after.series[0].dataoffset is not None
        scene = SCENE / (4000 if flags else 1)
        assert np.std(after.asarray() - scene) < np.std(pixels - scene) / 2


def test_a_stack_with_one_page_for_all_its_frames():
    tifffile.imwrite("a.tif", noisy(3), imagej=True, truncate=True, metadata={"axes": "TYX"})
    assert restore("a.tif -o b.tif") == 0
    assert_restored(tifffile.imread("b.tif")[2])


@pytest.mark.parametrize("interleave", ["pixel", "band"])
def test_a_geotiff(interleave):
    stored = noisy(2, dtype="i2")
    stored[:, :, :8] = stored[:, 3, 14] = -9999
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 6e6)}
    form = {"compress": "lzw", "predictor": 2, "interleave": interleave, "nodata": -9999}
    with rasterio.open("a.tif", "w", "GTiff", 48, 32, 2, dtype="int16", **place, **form) as file:
        file.write(stored)
        file.scales, file.offsets, file.units = (0.02, 0.02), (0, 100), ("K", "K")
        file.descriptions = "day", "night"
        file.update_tags(1, STATISTICS_MEAN="5", SENSOR="007")
        file.build_overviews([2])
    assert restore("a.tif -o b.tif", 3) == 0
    with rasterio.open("a.tif") as before, rasterio.open("b.tif") as after:
        for name in ("profile", "scales", "offsets", "units", "descriptions"):
            assert getattr(after, name) == getattr(before, name)
        assert after.tags(1) == {"SENSOR": "007"}
        # The margin stays outside the scene, and the hole is filled.
        assert after.read(masked=True).mask.sum() == 2 * 32 * 8
        assert_restored(after.read()[..., 8:], SCENE[:, 8:])
        assert_restored(after.read(out_shape=(2, 16, 24))[..., 4:], SCENE[1::2, 9::2])
        result = imaging.restore("a.tif", weight=3.0).solution
        assert (result.col[9], result.row[2]) == after.xy(2, 9)
    assert result.sel(channel="night")[20:, 20:].mean() == pytest.approx(120, abs=0.5)
    assert result.units == "K"


@pytest.mark.parametrize("orientation", [3, 6, 7])
@pytest.mark.parametrize("name", ["a.tif", "a.png"])
def test_a_photo_keeps_its_tags_and_its_turn(name, orientation):
    exif, texts = Image.Exif(), PngImagePlugin.PngInfo()
    exif[274], exif[315] = orientation, "A. Camera"
    texts.add_itxt("Well", "3E10 µ")
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    about = {"exif": exif, "icc_profile": profile, "dpi": (300, 150), "pnginfo": texts}
    Image.fromarray(noisy()).save(name, compression="tiff_lzw", **about)
    assert restore(f"{name} -o b{name}") == 0
    with Image.open(name) as before, Image.open(f"b{name}") as after:
        assert (after.info, after.getexif()[315]) == (before.info, "A. Camera")
    np.testing.assert_allclose(imaging.load_image(f"b{name}"), imaging.load_image(name), atol=0.01)


@pytest.mark.parametrize("name", ["b.fits", "b.fits.gz"])
def test_a_fits_file_keeps_all_its_extensions(name):
    table = fits.BinTableHDU.from_columns([fits.Column("shift", "E", array=[0.5])], name="WCS-TAB")
    units = fits.HDUList([fits.PrimaryHDU(header=fits.Header({"OBJECT": "3E10"})), table])
    for chip in (1, 2):
        units += [fits.ImageHDU(noisy(), name=own, ver=chip) for own in ("SCI", "DQ")]
    units.writeto("a.fits", checksum=True)
    assert restore(f"a.fits -o {name}", 100) == 0
    assert Path(name).read_bytes().startswith(b"\x1f\x8b" if name.endswith("gz") else b"SIMPLE")
    with fits.open("a.fits") as before, fits.open(name) as after:
        stale = dict.fromkeys(["BITPIX", "BZERO", "BSCALE", "CHECKSUM", "DATASUM"])
        for old, new in zip(before, after, strict=True):
            assert new.verify_checksum() == 1
            if new.name == "SCI":
                assert dict(new.header) | stale == dict(old.header) | stale
                assert_restored(new.data)
            else:
                assert fits.HDUDiff(old, new).identical


def test_unlike_images_of_a_fits_file_are_the_users_choice(capsys):
    images = [fits.CompImageHDU(noisy(), name=own) for own in ("NORTH", "RMS")]
    fits.HDUList([fits.PrimaryHDU(), *images]).writeto("a.fits.fz")
    assert restore("a.fits.fz -o b.fits.fz") == 2
    assert "1 (NORTH), 2 (RMS)" in capsys.readouterr().err
    assert restore("a.fits.fz:north -o b.fits.fz", 100) == 0
    with fits.open("b.fits.fz") as units:
        assert isinstance(units["NORTH"], fits.CompImageHDU)
        assert_restored(units["NORTH"].data)
        np.testing.assert_array_equal(units["RMS"].data, noisy())


@pytest.mark.filterwarnings("default")
def test_a_change_of_format_carries_the_labels_and_names_the_rest(capsys):
    coords = {
        dim: (dim, 250.0 * np.arange(n), {"units": "nm"}) for dim, n in (("y", 32), ("x", 48))
    }
    coords |= {"time": ("time", [0, 2, 5], {"units": "min"}), "channel": ["007", "GFP"], "dose": 5}
    image = xr.DataArray(noisy(3, 2), coords, ("time", "channel", "y", "x"), "well 3E10")
    image.transpose("x", "channel", "time", "y").to_netcdf("a.nc")
    assert restore("a.nc -o b.ome.tif", 100) == 0
    assert "b.ome.tif does not carry the coordinate 'dose'." in capsys.readouterr().err
    (found,) = ome_types.from_tiff("b.ome.tif").images
    assert (found.name, found.pixels.physical_size_x) == ("well 3E10", 0.25)
    assert [channel.name for channel in found.pixels.channels] == ["007", "GFP"]
    assert {plane.the_t: plane.delta_t for plane in found.pixels.planes} == {0: 0, 1: 120, 2: 300}
    assert_restored(tifffile.imread("b.ome.tif"))
    assert restore("b.ome.tif -o c.fits") == 0
    assert "'channel'" in capsys.readouterr().err
    header = fits.getheader("c.fits")
    assert (header["CDELT1"], header["CUNIT1"], header["OBJECT"]) == (0.25, "um", "well 3E10")
    assert imaging.restore("c.fits", weight=1.0).col[1] == 0.25


def test_the_netcdf_result_is_in_the_files_own_units_and_channels():
    colours = np.moveaxis(noisy(3), 0, -1) // np.uint16([1, 2, 4])
    tifffile.imwrite("a.tif", colours, photometric="rgb")
    assert restore("a.tif -o b.nc") == 0
    result = pc.load("b.nc")
    np.testing.assert_allclose(result["data"], colours)
    assert_restored(result.solution[..., 1], SCENE / 2)


def test_images_that_the_time_left_no_room_for_are_nan():
    chips = [fits.ImageHDU(noisy(dtype="f4"), name="SCI") for _ in range(2)]
    fits.HDUList([fits.PrimaryHDU(), *chips]).writeto("a.fits")
    assert restore("a.fits -o b.fits --max-seconds 1e-9") == 1
    assert np.isnan(fits.getdata("b.fits", 2)).all()


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize("kind", ["lerc", "sparse", "beside"])
def test_pixels_that_gdal_counts_as_missing(kind):
    form = {
        "lerc": {"compress": "lerc", "nodata": np.nan},
        "sparse": {"sparse_ok": True, "nodata": -3.4e38},
    }.get(kind, {})
    form |= {
        "tiled": True,
        "blockxsize": 16,
        "blockysize": 16,
        "transform": rasterio.Affine.scale(2),
    }
    pixels, seen = noisy(dtype="f4"), np.ones(SCENE.shape, bool)
    seen[16:, :16] = False
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False),
        rasterio.open("a.tif", "w", "GTiff", 48, 32, 1, dtype="float32", **form) as file,
    ):
        file.write(np.where(seen, pixels, form.get("nodata", 0)), 1)
        if kind == "beside":
            file.write_mask(seen)
    result = imaging.restore("a.tif", weight=100.0, exclude=False)
    np.testing.assert_array_equal(result.excluded, ~seen)


def test_planes_that_an_ome_tiff_lacks_are_no_zeros():
    tifffile.imwrite("a.ome.tif", noisy(2), metadata={"axes": "ZYX"})
    xml = tifffile.tiffcomment("a.ome.tif").replace('SizeZ="2"', 'SizeZ="3"')
    tifffile.tiffcomment("a.ome.tif", xml.encode())
    assert imaging.restore("a.ome.tif", weight=100.0).excluded[2].all()
    assert restore("a.ome.tif -o b.ome.tif") == 0
    assert tifffile.tiffcomment("b.ome.tif") == xml


def test_imagejs_signed_pixels():
    about = {"cf": 0, "c0": -32768.0, "c1": 1.0}
    tifffile.imwrite("a.tif", noisy() + np.uint16(31000), imagej=True, metadata=about)
    assert_restored(imaging.restore("a.tif", weight=100.0).solution.values + 1768)
    assert imaging.load_image("a.tif").mean() == pytest.approx(SCENE.mean() - 1768, abs=10)


def test_the_truth_follows_its_labels():
    image = xr.DataArray(SCENE, {"y": np.arange(32), "x": np.arange(48)}, attrs={"units": "mm"})
    image.to_netcdf("a.nc")
    (image[::-1].T / 10).assign_attrs(units="cm").to_netcdf("truth.nc")
    assert restore("a.nc -o b.nc --truth truth.nc") == 0
    np.testing.assert_allclose(pc.load("b.nc").truth, SCENE)


def test_both_descriptions_of_a_compressed_tiff_stay():
    tifffile.imwrite(
        "a.tif", noisy(), description="well 3E10", metadata={"dose": 5}, compression="zlib"
    )
    assert restore("a.tif -o b.tif") == 0
    with tifffile.TiffFile("b.tif") as tiff:
        assert (tiff.pages[0].description, tiff.shaped_metadata[0]["dose"]) == ("well 3E10", 5)
