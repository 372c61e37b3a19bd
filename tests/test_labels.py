"""The order of dimensions, the direction of coordinates and the units change no result."""

import astropy.units
import numpy as np
import pandas as pd
import pint
import pytest
import scipy.ndimage
import xarray as xr
from astropy.nddata import CCDData
from astropy.utils.masked import Masked

import proxicbo_core as pc
import proxicbo_fitting as fitting
import proxicbo_imaging as imaging
import proxicbo_lidar as lidar
import proxicbo_quantization as quantization
from proxicbo_standard.labels import align, in_unit

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PINT = pint.get_application_registry()
SMALLER = {"V": "mV", "ns": "ps", "um": "nm", "m": "mm", "s": "ms"}
each_seed = pytest.mark.parametrize("rng", range(3), indirect=True)


@pytest.fixture
def rng(request):
    return np.random.default_rng(getattr(request, "param", 0))


def labelled(values, unit=None, **coords):
    return xr.DataArray(values, coords, list(coords), attrs={"units": unit} if unit else {})


def axis(name, values, unit):
    return name, values, {"units": unit}


def turned(rng, array, shuffled=False):
    """The same labelled values in another layout."""
    for dim in array.dims:
        order = (
            rng.permutation(array.sizes[dim])
            if shuffled
            else slice(None, None, rng.choice([-1, -1, 1]))
        )
        array = array.isel({dim: order})
    return array.transpose(*rng.permutation(array.dims).tolist())


def restated(rng, value, unit=None):
    """The same amount in a thousandth of the unit: by an attribute, by pint or by astropy."""
    if unit is not None:
        kinds = [PINT.Quantity, astropy.units.Quantity, labelled]
        return kinds[rng.integers(2 + (not np.ndim(value)))](
            1000 * np.asarray(value), SMALLER[unit]
        )
    small, thousandths = SMALLER[value.units], 1000 * value.values
    if rng.random() < 0.5:
        return value.copy(data=thousandths).assign_attrs(units=small)
    return value.copy(data=PINT.Quantity(thousandths, small)).drop_attrs(deep=False)


def argument(rng, value):
    value = turned(rng, value, shuffled=True)
    for dim in [dim for dim in value.dims if "units" in value[dim].attrs]:
        value = value.assign_coords(
            {dim: axis(dim, 1000 * value[dim].values, SMALLER[value[dim].units])}
        )
    return restated(rng, value) if "units" in value.attrs else value


def assert_same(found, expected, **tolerance):
    found = found.transpose(*expected.dims).reindex_like(expected)
    np.testing.assert_allclose(found, expected, **({"rtol": 1e-6, "atol": 1e-9} | tolerance))


@pytest.mark.parametrize(
    ("value", "unit", "difference", "expected"),
    [
        (PINT.Quantity(20, "degC"), "K", False, 293.15),
        (PINT.Quantity(9, "degF"), "deg_C", True, 5),
        (astropy.units.Quantity(5, "mJy/beam"), "Jy/beam", False, 0.005),
        (labelled(36.0, "km h-1"), "m s-1", False, 10),
        (labelled(2.0, "1e-17 erg / (s cm2 Angstrom)"), "W m-3", False, 2e-10),
        (labelled(3.0, "arb. units"), "arb. units", False, 3),
        (PINT.Quantity(5, "percent"), None, False, 0.05),
    ],
)
def test_units_are_converted(value, unit, difference, expected):
    assert float(in_unit("it", value, unit, difference=difference)) == pytest.approx(
        expected, rel=1e-9, abs=0
    )


@pytest.mark.parametrize(
    ("own", "unit"), [("Hz", "rad/s"), ("dBm", "mW"), ("V", "m"), ("a.u.", "V"), ("V", None)]
)
def test_unlike_units_are_refused(own, unit):
    with pytest.raises(pc.InputError, match=f"it is in {own}"):
        in_unit("it", labelled(1.0, own), unit)


def test_labels_are_found_in_single_precision_and_among_more():
    data = labelled(np.zeros(5), lat=50.1 + 0.1 * np.arange(5))
    wider = labelled(np.arange(9), lat=np.float32(50.7 - 0.1 * np.arange(9)))
    assert align("it", wider, data).values.tolist() == [6, 5, 4, 3, 2]
    with pytest.raises(pc.InputError, match="lacks 5"):
        align("it", wider.assign_coords(lat=wider.lat + 0.05), data)


def picture(rng):
    scene = np.pad(np.ones((6, 9)), [(3, 7), (8, 3)])
    places = {"y": axis("y", 0.2 * np.arange(16), "um"), "x": axis("x", 0.1 * np.arange(20), "um")}
    blurred = [scipy.ndimage.gaussian_filter(scene, 1)] * np.array([1, 2])[:, None, None]
    return labelled(rng.normal(blurred, 0.1), "V", channel=["DAPI", "GFP"], **places)


@each_seed
@pytest.mark.parametrize("by", ["blur", "kernel"])
def test_restore(rng, by):
    image = picture(rng)
    plane = image[0].drop_vars("channel")
    mask = plane.copy(data=rng.random(plane.shape) < 0.9).drop_attrs(deep=False)
    sigma = plane.copy(data=rng.uniform(0.08, 0.12, plane.shape))
    blur = labelled([0.1, 0.15], "um", channel=image.channel)
    kernel = labelled(rng.uniform(0.5, 1, (3, 4)) * [1, 9, 4, 1], y=np.arange(3), x=np.arange(4))
    plain = {"blur": blur} if by == "blur" else {"kernel": kernel}
    other = {"blur": argument(rng, blur)} if by == "blur" else {"kernel": turned(rng, kernel)}
    call = {"weight": 2.0, "seed": 0}
    expected = imaging.restore(image, mask=mask.values, sigma=sigma.values, **plain, **call)
    given = {"mask": argument(rng, mask), "sigma": argument(rng, sigma), **other}
    found = imaging.restore(layout := turned(rng, image), **given, **call)
    xr.testing.assert_identical(found.solution.coords.to_dataset(), layout.coords.to_dataset())
    assert (found.solution.dims, found.solution.units) == (layout.dims, "V")
    assert_same(found.solution, expected.solution, atol=1e-6)


@pytest.mark.parametrize("side", [3, 4])
def test_a_plain_kernel_goes_by_the_array_as_it_is_given(rng, side):
    scene, kernel = np.pad(np.ones((6, 6)), 6), np.zeros((side, 1))
    kernel[[0, 1]] = [[0.8], [0.2]]
    blurred = scipy.ndimage.convolve(scene, kernel)
    image = labelled(blurred.T, x=np.arange(18), y=-np.arange(18))
    found = imaging.restore(image, kernel=kernel.T, weight=1e-4, boundary="reflect").solution
    plain = imaging.restore(blurred, kernel=kernel, weight=1e-4, boundary="reflect").solution
    np.testing.assert_allclose(found.T, plain, atol=0.02)


def test_a_path_gives_what_its_array_does(rng, tmp_path):
    days = pd.date_range("2020-01-01", periods=2)
    image = turned(rng, picture(rng).rename(channel="time").assign_coords(time=days, run="3E10"))
    mask = turned(rng, image.isel(time=0, drop=True) > -0.1)
    image.rename("light").to_netcdf(
        tmp_path / "a.nc",
        encoding={"light": {"dtype": "i2", "scale_factor": 1e-3, "_FillValue": 0}},
    )
    mask.to_netcdf(tmp_path / "mask.nc")
    call = {"weight": 0.1, "seed": 0}
    held = imaging.restore(xr.load_dataarray(tmp_path / "a.nc"), mask=mask, **call)
    read = imaging.restore(tmp_path / "a.nc", mask=tmp_path / "mask.nc", **call)
    xr.testing.assert_identical(read.solution, held.solution)


@pytest.mark.parametrize("name", ["weight", "status", "path", "axis", "blur"])
def test_no_label_of_an_image_is_dropped(rng, name):
    image = picture(rng).rename(channel=name)
    result = imaging.restore(image, blur=0.5, weight=0.1)
    assert result[result.solution.dims[0]].values.tolist() == ["DAPI", "GFP"]
    beside = imaging.restore(image[0].assign_coords(n_evals=7), weight=0.1)
    assert beside.n_evals_ == 7


@pytest.mark.parametrize(
    ("coords", "ratio"),
    [
        ({"y": axis("y", [0, 400], "nm"), "x": axis("x", [0, 0.1], "micron")}, 0.25),
        ({"y": [0, 4], "x": [0, 1]}, 0.25),
        ({"depth": [0, 400], "lat": [0, 1]}, 1),
        ({"field": [0, 400], "heat": [0, 1]}, 1),
        ({"emission": axis("emission", [0, 1], "nm"), "slit": axis("slit", [0, 1], "mm")}, 1),
    ],
)
def test_only_like_coordinates_are_a_spacing(rng, coords, ratio):
    image = labelled(rng.random((2, 2)), **coords)
    assert imaging.restore(image, blur=0.4, weight=1.0).blur.values == pytest.approx(
        [0.4 * ratio, 0.4]
    )


@each_seed
def test_imaging_reconstruct(rng):
    image = picture(rng)[0].drop_vars("channel")
    sigma, mask = image.copy(data=rng.uniform(0.05, 0.2, image.shape)), image > -0.1

    def run(data, mask, sigma):
        model, noise = pc.create("forward", "mask", mask=mask), {"sigma": sigma}
        return imaging.reconstruct(
            data, model, shape=data.shape, weight=5.0, likelihood_options=noise
        )

    found = run(image, turned(rng, mask, shuffled=True), argument(rng, sigma))
    np.testing.assert_allclose(
        found.solution, run(image.values, mask.values, sigma.values).solution
    )
    assert (found.solution.units, found.x.values.tolist()) == ("V", image.x.values.tolist())


def decay(t, height, tau):
    return height * np.exp(-t / tau)


def curves(rng):
    time = np.linspace(0, 8, 30)
    heights = rng.uniform(1, 3, (3, 1))
    return labelled(
        rng.normal(decay(time, heights, 2), 0.05), "V", well=[*"ABC"], t=axis("t", time, "ns")
    )


@each_seed
def test_fit_and_predict(rng):
    data = curves(rng)
    sigma, top = (
        data.copy(data=rng.uniform(0.04, 0.06, data.shape)),
        labelled([4, 0.5, 4], "V", well=data.well),
    )
    expected = fitting.fit(
        decay, "t", data, sigma=sigma, bounds={"height": (0, top), "tau": (0.1, 9)}, seed=0
    )
    bounds = {"height": (0, argument(rng, top)), "tau": (0.1, restated(rng, 9, "ns"))}
    x, sigma = turned(rng, data.t, shuffled=True), argument(rng, sigma)
    found = fitting.fit(decay, x, turned(rng, data), sigma=sigma, bounds=bounds, seed=0)
    for name in ("solution", "stderr"):
        assert_same(found[name], expected[name], rtol=1e-4)
    band = fitting.predict(found, decay, restated(rng, [1.0, 2.0], "ns"))
    assert_same(band.value, fitting.predict(expected, decay, [1.0, 2.0]).value, rtol=1e-4)


@each_seed
def test_a_covariance(rng):
    curve = curves(rng)[0]
    sigma = np.linspace(0.03, 0.1, 30)
    matrix = np.outer(sigma, sigma) * 0.5 ** abs(np.subtract.outer(*[np.arange(30)] * 2))
    given = turned(rng, labelled(1e6 * matrix, "mV2", t=curve.t.values, other=curve.t.values), True)
    found, expected = (
        fitting.fit(decay, "t", curve, covariance=own, bounds={"tau": (0.1, 9)}, seed=0)
        for own in (given, matrix)
    )
    assert_same(found.stderr, expected.stderr)


def test_columns_of_pandas_go_by_their_rows(rng):
    table = pd.DataFrame({"t": np.arange(9.0), "y": decay(np.arange(9.0), 3, 2)})
    found = fitting.fit(
        decay,
        table.t.sample(frac=1, random_state=0),
        table.y,
        guess=pd.Series({"tau": 2, "height": 3}),
        seed=0,
    )
    assert found.solution.values == pytest.approx([3, 2])


@pytest.mark.parametrize(
    ("x", "y", "bound", "message"),
    [
        ("mm", "um", "um", "millimeter or in micrometer"),
        ("s", "degC", "K", "level or as a difference"),
        ("s", "V", "m", "does not follow"),
    ],
)
def test_a_parameters_unit_is_not_guessed(x, y, bound, message):
    x, y = (PINT.Quantity(np.arange(5.0), unit) for unit in (x, y))
    with pytest.raises(pc.InputError, match=message):
        fitting.fit(decay, x, y, bounds={"height": (0, PINT.Quantity(10, bound))})


def test_a_noise_beyond_the_whole_range_names_the_scale(rng):
    data, model = curves(rng), pc.create("forward", "blur", shape=(3, 30), sigma=0.5)
    for call in (
        lambda: fitting.fit(decay, "t", data, sigma=50),
        lambda: imaging.restore(data.values, sigma=50),
        lambda: imaging.reconstruct(
            data, model, shape=data.shape, likelihood_options={"sigma": 50}
        ),
    ):
        with pytest.raises(pc.InputError, match="sigma is 50, but the data only run from"):
            call()


def cube(rng):
    time = 20 + 0.1 * np.arange(80)
    rate = 0.02 + 9 * np.exp(-0.5 * ((time - rng.uniform(22, 26, (3, 4, 1))) / 0.2) ** 2)
    places = {"y": axis("y", [0.0, 0.5, 1], "m"), "x": [10, 20, 30, 40]}
    return labelled(rng.poisson(rate), **places, tof=axis("tof", time, "ns"))


@each_seed
def test_lidar_reconstruct(rng, tmp_path):
    counts = cube(rng)
    pixels = counts.isel(tof=0, drop=True)
    mask = pixels.copy(data=np.arange(12).reshape(3, 4) == 1)
    late = pixels.copy(data=rng.uniform(0, 0.5, (3, 4))).assign_attrs(units="ns")
    dark = counts.copy(data=rng.poisson(rng.uniform(0.1, 3, (3, 4, 1)), counts.shape))
    # With 200 empty bins before, a plain cube has the same times.
    plain = lidar.Photons.from_histograms(
        np.pad(counts, [(0, 0), (0, 0), (200, 0)]), bin_width=0.1, window=(19.95, 27.95)
    )
    known = {"mask": mask.values, "delay_offset": late.values, "background": dark.values}
    expected = lidar.reconstruct(plain, pulse_width=0.2, distance_offset=1.5, seed=0, **known)
    expected = pixels.copy(data=expected.distance.values)
    given = {
        "mask": argument(rng, mask),
        "delay_offset": argument(rng, late),
        "background": turned(rng, dark),
    }
    given |= {"pulse_width": restated(rng, 0.2, "ns"), "distance_offset": restated(rng, 1.5, "m")}
    (other := turned(rng, counts)).sortby("tof").rename("counts").to_netcdf(tmp_path / "a.nc")
    for scan in (lidar.Photons.from_histograms(other), lidar.read_photons(tmp_path / "a.nc")):
        found = lidar.reconstruct(scan, seed=0, **given)
        assert_same(found.distance.swap_dims(row="y", col="x"), expected, rtol=1e-5)
    again = lidar.reconstruct(
        scan, pulse_width=0.2, mask=turned(rng, found.status == "masked"), seed=0
    )
    assert (again.status.values == "masked").tolist() == (found.status.values == "masked").tolist()


@each_seed
def test_lidar_traces(rng):
    trace = lidar.simulate(
        delay=restated(rng, 234, "ns"), duration=restated(rng, 5e5, "ns"), seed=0
    )
    np.testing.assert_allclose(trace.detections, lidar.simulate(delay=234, seed=0).detections)
    times = {"duration": 5e5, "pulse_width": 0.1, "max_delay": 500}
    expected = lidar.estimate(trace.detections, trace.pulses, **times, seed=0)
    lists = [restated(rng, own, "ns") for own in (trace.detections, trace.pulses)]
    times = {name: restated(rng, own, "ns") for name, own in times.items()}
    for tick in (None, 0.001):
        found = lidar.estimate(*lists, **times, bin_width=tick, seed=0)
        assert found.delay.item() == pytest.approx(expected.delay.item(), abs=1e-3)
    photons = lidar.Photons.from_list([0], [0], restated(rng, [20.5], "ns"), bin_width=0.5)
    assert (photons.times[0], lidar.Pulse.gaussian(times["pulse_width"]).width) == pytest.approx(
        (20.5, 0.1)
    )


@each_seed
def test_encode_and_recover(rng):
    made = quantization.simulate(size=24, sparsity=2, omega=4, measurements=200, seed=0)
    rows, cols = {"shot": np.arange(200)}, {"place": 0.5 * np.arange(24)}
    matrix, dither = labelled(made.matrix, **rows, **cols), labelled(made.dither, "V", **rows)
    signal, omega = labelled(made.signal, "V", **cols), PINT.Quantity(4e-3, "1/mV")
    columns = matrix.isel(place=rng.permutation(24)).T
    again = quantization.encode(signal, omega=omega, matrix=columns, dither=argument(rng, dither))
    assert again.bits.tolist() == made.bits.tolist()
    bits = turned(rng, labelled(made.bits, **rows), shuffled=True)
    found = quantization.recover(
        bits, turned(rng, matrix), turned(rng, dither), omega=omega, seed=0
    )
    expected = quantization.recover(made.bits, made.matrix, made.dither, omega=4, seed=0)
    assert_same(
        found.solution.swap_dims(entry="place"), signal.copy(data=expected.solution), atol=0.02
    )
    assert found.solution.units == "V"


@each_seed
def test_a_likelihood_and_minimize(rng):
    data = curves(rng)
    sigma = data.copy(data=rng.uniform(0.5, 2, data.shape))
    noise = pc.create("likelihood", "gaussian", data=data, sigma=argument(rng, sigma))
    assert noise.value(np.zeros((1, 3, 30))) == pytest.approx(
        np.sum((data.values / sigma.values) ** 2) / 2
    )
    start = turned(rng, labelled([1.0, 20, 300], parameter=[*"abc"]), shuffled=True)
    bounds = {"a": (0, 2), "b": (10, 30), "c": (200, 400)}
    found = pc.minimize(
        lambda p: np.sum((p - [1, 20, 300]) ** 2),
        start,
        bounds=bounds,
        names=[*"abc"],
        max_evals=20,
    )
    assert found.objective == 0


@pytest.mark.parametrize("volts", [PINT.V, astropy.units.V], ids=["pint", "astropy"])
def test_a_unit_with_nothing_to_convert_to_is_refused(volts):
    for call in (
        lambda: pc.minimize(np.sum, [1.0, 2.0] * volts),
        lambda: pc.minimize(np.sum, bounds=[(0 * volts, 1 * volts)]),
        lambda: pc.create("prox", "box", lower=[0.0] * volts),
        lambda: pc.create("likelihood", "gaussian", data=[1.0], sigma=1 * volts),
        lambda: imaging.restore(np.eye(8), sigma=0.1 * volts),
        lambda: imaging.restore(np.eye(8), blur=1 * volts),
        lambda: fitting.fit(decay, [0, 1, 2], [3, 2, 1], sigma=1 * volts),
        lambda: lidar.simulate(delay=1 * volts),
    ):
        with pytest.raises(pc.InputError, match=r"is in (V|volt)"):
            call()


@pytest.mark.parametrize("kind", ["Masked", "CCDData"])
def test_the_masks_of_astropy(rng, kind):
    values, hidden = rng.normal(50, 1, (12, 12)), np.pad(np.ones((4, 4), bool), 4)
    values = np.where(hidden, -999, values) * astropy.units.adu
    image = Masked(values, hidden) if kind == "Masked" else CCDData(values, mask=hidden)
    gain = 2 * astropy.units.adu / astropy.units.electron
    result = imaging.restore(image, gain=gain, offset=0, read_noise=1, weight=1.0)
    assert (result.solution.min() > 45, result.solution.units, result.gain) == (True, "adu", 2)


def test_a_stated_spacing_sizes_a_blur(rng):
    spacing = [0.4, 0.2] * astropy.units.um
    result = imaging.restore(
        picture(rng)[0], blur=400 * astropy.units.nm, spacing=spacing, weight=1.0
    )
    assert result.blur.values == pytest.approx([1, 2])


def test_a_cubes_times_beside_its_bins_and_as_durations(rng):
    counts = cube(rng)
    expected = lidar.Photons.from_histograms(counts).times
    beside = counts.rename(tof="time").swap_dims(time="bin").assign_coords(bin=np.arange(80))
    found = lidar.Photons.from_histograms(beside, bin_width=np.timedelta64(100, "ps"))
    np.testing.assert_allclose(found.times, expected)


INDEXES = [
    pd.date_range("2020-10-25", periods=2, freq="h", tz="Europe/Berlin"),
    pd.period_range("2020-01", periods=2, freq="M"),
    pd.CategoricalIndex(pd.cut([1, 5], [0, 2, 6])),
    pd.Index([7, "007"], object),
    pd.MultiIndex.from_tuples([("A", 1), ("B", 1)], names=["well", "dose"]),
]


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: type(index).__name__)
def test_any_index_goes_through_a_call_and_a_file(rng, index, tmp_path):
    stacked = index.nlevels > 1
    coords = xr.Coordinates.from_pandas_multiindex(index, "frame") if stacked else {"frame": index}

    def series(member):
        return xr.concat([member] * 2, "frame").assign_coords(coords)

    scans = lidar.Photons.from_histograms(series(cube(rng)))
    for result in (
        fitting.fit(decay, "t", series(curves(rng)[0].drop_vars("well")), bounds={"tau": (0.1, 9)}),
        imaging.restore(series(picture(rng)[0]), weight=0.1),
        lidar.reconstruct(scans, pulse_width=0.2),
    ):
        pc.save(result, tmp_path / "a.nc")
        assert pc.load(tmp_path / "a.nc").indexes["frame"].equals(index)


def test_a_pixel_whose_sigma_is_masked_is_left_out():
    image = np.random.default_rng(0).normal(10, 1, (12, 12))
    hidden = np.zeros(image.shape, bool)
    hidden[3, 5], image[3, 5] = True, 14
    sigma = np.ma.array(np.ones(image.shape), mask=hidden)
    found = imaging.restore(image, sigma=sigma, weight=0.5).solution
    for mask in (~hidden, np.ma.array(np.ones(image.shape, bool), mask=hidden)):
        without = imaging.restore(image, sigma=sigma.data, mask=mask, weight=0.5).solution
        np.testing.assert_allclose(found, without, atol=0.1)


def test_missing_counts_of_a_labelled_cube_are_reported():
    from proxicbo_lidar._data.labels import as_cube

    cube = xr.DataArray(np.ones((2, 3, 8)), dims=("row", "col", "bin"))
    cube[0, 1] = np.nan
    with pytest.warns(UserWarning, match="no photons"):
        assert as_cube(cube, 0.1).counts.sum() == 40


def test_an_unfinished_bilevel_image_is_not_written_as_black():
    from types import SimpleNamespace

    from proxicbo_imaging._files.pixel_types import as_stored

    values, picture = np.array([1, np.nan]).reshape(1, 1, 2, 1), SimpleNamespace(with_alpha=None)
    with pytest.warns(UserWarning, match="unfinished"):
        np.testing.assert_equal(as_stored(values, picture, np.dtype(bool), "a.tif"), values)
    with pytest.raises(pc.InputError, match="missing"):
        as_stored(values, picture, np.dtype(bool), "a.png", floats=False)
