"""What a file says about its image is used, and written back."""

import numpy as np
import pytest
import scipy.io
import scipy.ndimage
import tifffile
from astropy.io import fits

import proxicbo_core as pc
import proxicbo_imaging as imaging
from proxicbo_core._cli.app import main

STEPS = np.add.outer(np.arange(16), np.arange(20)) // 10 * 60 + 20
LEVELS = np.array([100.0, 130.0])[:, None, None] + np.zeros((2, 3, 2, 16, 20))
HYPERSTACK = np.random.default_rng(0).normal(LEVELS, 10).round().astype(np.uint16)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def restore(line):
    with pytest.raises(SystemExit) as stop:
        main(["image", "restore", *line.split()])
    return stop.value.code


def test_imagej():
    about = {"axes": "TZCYX", "spacing": 0.5, "unit": "um", "finterval": 3, "Info": "a note"}
    tifffile.imwrite("a.tif", HYPERSTACK, imagej=True, resolution=(10, 10), metadata=about)
    assert restore("a.tif -o b.tif --plot b.png") == 0
    with tifffile.TiffFile("b.tif") as tiff:
        assert (tiff.series[0].axes, tiff.pages[0].resolution) == ("TZCYX", (10, 10))
        assert about.items() - tiff.imagej_metadata.items() == {("axes", "TZCYX")}
        assert np.median(np.abs(tiff.asarray() - LEVELS)) < 4
    # Any of the frames may be a misfit by chance, which makes the exit code 1.
    assert restore("a.tif -o c.nc --blur 1") in (0, 1)
    result = pc.load("c.nc")
    assert result.solution.dims == ("time", "plane", "channel", "row", "col")
    assert (result.time[1], result.plane[1], result.col[1], result.col.units) == (3, 0.5, 0.1, "um")
    np.testing.assert_allclose(result.blur, [0.2, 1, 1])


@pytest.mark.parametrize("positions", [1, 2])
def test_ome(positions):
    about = {"axes": "TZCYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "PhysicalSizeZ": 400}
    about |= {"PhysicalSizeZUnit": "nm", "Channel": {"Name": ["DAPI", "GFP"]}}
    with tifffile.TiffWriter("a.ome.tif") as tiff:
        for _ in range(positions):
            tiff.write(HYPERSTACK, photometric="minisblack", metadata=about)
    assert restore("a.ome.tif -o b.tif") == 0
    with tifffile.TiffFile("b.tif") as tiff:
        assert [series.axes for series in tiff.series] == ["TZCYX"] * positions
        assert 'Name="GFP"' in tiff.ome_metadata
    result = imaging.restore("b.tif", blur=1, weight=1)
    np.testing.assert_allclose(result.blur, [0.25, 1, 1])


def test_a_plain_stack_of_four_axes_needs_them_named(capsys):
    tifffile.imwrite("a.tif", HYPERSTACK[:, :, 0], photometric="minisblack")
    assert restore("a.tif -o b.tif") == 2
    assert "cannot be told apart" in capsys.readouterr().err
    assert restore("a.tif -o b.tif --axes TZYX") == 0
    assert tifffile.imread("b.tif").shape == (2, 3, 16, 20)


def test_the_dimensions_of_netcdf_are_kept():
    data = imaging.restore(HYPERSTACK[0, :, 0].transpose(1, 2, 0), axes="YXT", weight=0).solution
    data.to_netcdf("a.nc", engine="h5netcdf")
    assert imaging.restore("a.nc").status.dims == ("time",)


def test_fits_keeps_its_scale_its_header_and_its_flux():
    # By the standard, a value is BZERO + BSCALE * stored, and BLANK marks a gap.
    cards = {"SIMPLE": "T", "BITPIX": 16, "NAXIS": 2, "NAXIS1": 20, "NAXIS2": 16, "BSCALE": 0.5}
    cards |= {"BZERO": 1000, "BLANK": -1, "BUNIT": "'Jy'", "CRVAL1": 12.5}
    header = "".join(f"{key:8}= {value:>20}".ljust(80) for key, value in cards.items()) + "END"
    stored = STEPS.astype(">i2")
    stored[1, 1] = -1
    with open("a.fits", "wb") as file:
        file.write(header.ljust(2880).encode() + stored.tobytes().ljust(2880, b"\0"))
    assert imaging.restore("a.fits").solution.units == "Jy"
    assert restore("a.fits -o b.fits") == 0
    np.testing.assert_allclose(fits.getdata("b.fits"), 1000 + STEPS / 2, atol=0.5)
    assert fits.getheader("b.fits")["CRVAL1"] == 12.5


@pytest.mark.parametrize(("kind", "white"), [(2, 1023), (3, 999), (5, 4095), (6, 65535)])
def test_netpbm_keeps_its_counts(kind, white):
    counts = np.dstack([STEPS] * (3 if kind % 3 == 0 else 1))
    body = counts.astype(">u2").tobytes() if kind > 3 else " ".join(map(str, counts.flat)).encode()
    with open("a.pnm", "wb") as file:
        file.write(f"P{kind}\n# a comment\n20 16\n{white}\n".encode() + body)
    np.testing.assert_allclose(imaging.load_image("a.pnm", rescale=False), STEPS)
    np.testing.assert_allclose(imaging.load_image("a.pnm"), STEPS / white)


@pytest.mark.parametrize(
    ("count", "options"),
    [
        (4, {"photometric": "rgb"}),
        (5, {"photometric": "minisblack", "planarconfig": "contig"}),
        (2, None),
    ],
)
def test_no_measured_channel_is_dropped(count, options):
    truth = 1000.0 * np.arange(1, count + 1) + np.zeros((16, 20, count))
    pixels = np.random.default_rng(0).normal(truth, 20).astype(np.uint16)
    tifffile.imwrite("a.tif", pixels, **options) if options else np.save("a.npy", pixels)
    assert restore(f"a.{'tif' if options else 'npy'} -o b.tif") == 0
    assert (tifffile.imread("b.tif") - truth).std((0, 1)).max() < 8


@pytest.mark.parametrize("output", ["b.tif", "b.png"])
@pytest.mark.filterwarnings("default")
def test_flux_beyond_the_type_is_kept_or_announced(output, capsys):
    stars = np.pad([[800_000.0]], 15)
    counts = np.random.default_rng(0).poisson(scipy.ndimage.gaussian_filter(stars, 1.5) + 20)
    tifffile.imwrite("a.tif", counts.astype(np.uint16))
    restore(f"a.tif -o {output} --poisson --blur 1.5")
    assert "clip" in capsys.readouterr().err
    if output == "b.tif":
        assert tifffile.imread(output).sum() == pytest.approx(counts.sum(), rel=0.02)


@pytest.mark.parametrize("mark", ["-3.4028234663852886e+38", "-3.40282e+38", "-9999.0", " -9999"])
def test_gaps_and_place_of_a_geotiff(mark):
    heights = STEPS.astype("f4")
    heights[2, 2] = np.finfo("f4").min if "e" in mark else -9999
    tags = [(42113, "s", 0, mark, True), (33550, "d", 3, (30.0, 30.0, 0.0), True)]
    tifffile.imwrite("a.tif", heights, extratags=tags)
    assert restore("a.tif -o b.tif") == 0
    with tifffile.TiffFile("b.tif") as tiff:
        np.testing.assert_allclose(tiff.asarray(), STEPS, atol=1)
        assert tiff.pages[0].tags[33550].value == (30, 30, 0)


def test_matlab_doubles_and_one_bit_pages():
    scipy.io.savemat("a.mat", {"image": STEPS.astype(np.uint8)})
    with open("a.mat", "r+b") as file:
        file.seek(144)
        file.write(b"\x06")  # the class double
    tifffile.imwrite("page.tif", STEPS > 50, photometric="minisblack")
    assert restore("a.mat -o b.tif") == restore("page.tif -o clean.tif") == 0
    assert tifffile.imread("b.tif").dtype.kind == "f"
    np.testing.assert_allclose(imaging.load_image("clean.tif"), STEPS > 50, atol=0.02)


def test_the_flags_of_a_camera():
    rng = np.random.default_rng(0)
    tifffile.imwrite("a.tif", rng.normal(100 + 2 * rng.poisson(STEPS), 1.5).astype(np.uint16))
    assert restore("a.tif -o b.nc --gain 2 --offset 100 --read-noise 1.5 --saturation 4095") == 0
    assert np.std(pc.load("b.nc").solution - 2 * STEPS) < 12


def test_the_limit_on_pixels():
    tifffile.imwrite("a.tif", shape=(8200, 8200), dtype="u1")
    with pytest.raises(pc.InputError, match="8192 x 8192"):
        imaging.restore("a.tif")
