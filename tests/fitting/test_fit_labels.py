"""DataArrays, Dask, saved results and the plot."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import proxicbo_core as pc
from proxicbo_fitting import fit, plot

TIME = xr.DataArray(np.linspace(0, 10, 40), dims="time", attrs={"units": "ns"})
TAU = xr.DataArray(
    [[1.0, 2, 3], [4, 5, 6]], {"y": [10, 20], "x": ("x", [0, 0.5, 1], {"units": "um"})}, ("y", "x")
)
BOUNDS = {"tau": (0.1, 50)}


def decay(t, a, tau):
    return a * np.exp(-t / tau)


CUBE = (
    decay(TIME, 7, TAU)
    .assign_coords(time=TIME, sample="A")
    .drop_attrs(deep=False)
    .assign_attrs(units="V")
)


@pytest.mark.parametrize("where", [{"x": "time"}, {"x": CUBE.time}, {"x": None, "dim": "time"}])
def test_dimensions_coordinates_and_units_are_kept(where, tmp_path):
    result = fit(decay, data=CUBE, bounds=BOUNDS, sigma=0.1 + 0 * TAU, seed=0, **where)
    np.testing.assert_allclose(result.solution.sel(parameter="tau"), TAU)
    assert result.solution.dims == ("y", "x", "parameter")
    xr.testing.assert_allclose(result.best_fit, CUBE)
    assert (result.best_fit.units, result.time.units, result.x.units) == ("V", "ns", "um")
    assert "units" not in result.solution.attrs
    pc.save(result, tmp_path / "a.nc")
    xr.testing.assert_equal(pc.load(tmp_path / "a.nc"), result)


def test_an_x_on_other_coordinates_is_refused():
    with pytest.raises(pc.InputError, match="x lacks 40 of the data's labels"):
        fit(decay, CUBE.time.assign_coords(time=TIME + 0.1), CUBE)


def test_labels_that_netcdf_lacks_are_saved_too(tmp_path):
    stacked = CUBE.assign_attrs(checked=True, operator=None).stack(pixel=("y", "x"))
    pc.save(fit(decay, "time", stacked, bounds=BOUNDS, seed=0), tmp_path / "a.nc")
    loaded = pc.load(tmp_path / "a.nc")
    assert (loaded.best_fit.checked, loaded.y.values.tolist()) == (1, [10, 10, 10, 20, 20, 20])


def test_a_lazy_array_is_fitted_chunk_by_chunk():
    seen = []

    def spy(block):
        seen.append(block.shape)
        return block

    lazy = CUBE.chunk({"y": 1, "time": 20})
    lazy = lazy.copy(data=lazy.data.map_blocks(spy, meta=lazy.data._meta))
    result = fit(decay, "time", lazy, bounds=BOUNDS, sigma=0.1 + TIME.values / 100, seed=0)
    assert not seen
    np.testing.assert_allclose(result.solution[1, :, 1], TAU[1])
    assert len(seen) == 2


def test_the_band_of_a_line_is_the_textbooks(tmp_path):
    def line(t, m, c):
        return m * t + c

    y = np.random.default_rng(0).normal(TIME)
    figure = plot(fit(line, TIME.values, y, sigma=1, seed=0), line, tmp_path / "a.png")
    t, edge = figure.axes[0].collections[-1].get_paths()[0].vertices.T
    best = stats.linregress(TIME, y)
    half = 1.96 * np.sqrt(1 / 40 + (t - 5) ** 2 / (40 * TIME.values.var()))
    np.testing.assert_allclose(abs(edge - line(t, best.slope, best.intercept)), half, rtol=1e-5)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_plot_needs_one_curve_and_its_model():
    result = fit(decay, "time", CUBE, bounds=BOUNDS, seed=0)
    with pytest.raises(pc.InputError, match=r"isel\(y=0, x=0\)"):
        plot(result, decay)
    with pytest.raises(pc.InputError, match="the one that was fitted"):
        plot(result.isel(y=0, x=0), lambda t, a, tau: a * t)
    assert plot(result.isel(y=0, x=0), decay).axes[1].get_xlabel() == "time (ns)"
