"""``fit``: states the problem, has it solved, and labels what comes back."""

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtr

from proxicbo_core import InputError, kit
from proxicbo_standard.labels import free_names

from .._data.curves import check_sigma
from .._model.curves import Setup
from .apart import PARAMETER_DIMS, fit_apart, labelled
from .chunk import as_curves, weigh
from .request import Request, make_request
from .together import fit_jointly

_STATUS = {
    "converged": "No further start found a better fit.",
    "unconfirmed": "Too few starts agreed on this fit, so a better one may exist. Narrow the "
    "bounds, or give a guess.",
    "max_steps": "The best fit was still improving. Bound the parameters that run away.",
    "non_finite": "The model was NaN or infinite wherever it was tried. Check it and its bounds.",
    "too_few_points": "There are fewer points than parameters, so nothing was fitted.",
    "failed": "The model or the likelihood raised an exception, which a warning names.",
    "interrupted": "The run was interrupted. This is the best fit so far, or NaN if there is none.",
}
_FLAGS = {
    "misfit": "The model does not fit: the residuals exceed the noise, so the error bars may be "
    "too small. Check the model, the bounds and sigma.",
    "correlated": "The residuals follow their neighbours, so the model misses something or the "
    "noise is not independent. The error bars allow for correlated noise, not for a wrong model.",
    "uneven": "The noise is not the same at all points. The error bars allow for that, but a sigma "
    "for each point would give a closer fit.",
    "at_bound": "On a bound or a constraint, and so without an error bar: {}. Loosen that if it is "
    "not physical.",
    "undetermined": "No useful error bar for {}: the data leave it open, or the model jumps "
    "with it. Fix a parameter, simplify the model, or give a step a width.",
    "ambiguous": "A second, distinct minimum fits about as well: see alternative. If it is the "
    "same curve by symmetry, bounds or constraints can rule it out.",
}
_TESTED = ("misfit", "correlated", "uneven")
_LOCAL = "The descent came to rest. It was local, so a better fit may exist elsewhere."
_TOO_GOOD = (
    "The residuals are far smaller than the stated noise, so the error bars are too wide. Check "
    "sigma; or, under 'poisson', that the data are raw counts."
)


def fit(
    model: Any,
    x: Any,
    data: Any,
    *,
    bounds: Mapping[str, Any] | None = None,
    guess: Any = None,
    sigma: Any = None,
    covariance: Any = None,
    likelihood: str = "gaussian",
    prox: Any = None,
    shared: Sequence[str] | None = None,
    constraints: Any = None,
    dim: Hashable | None = None,
    likelihood_options: Mapping[str, Any] | None = None,
    absolute_sigma: bool = True,
    false_alarm: float = 0.01,
    solver: kit.Solver | str | None = None,
    search: kit.Search | str | None = None,
    seed: int | None = None,
    max_evals: int | None = None,
    max_seconds: float | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Find the best fit of a model to each curve, anywhere within the bounds, and its error bars.

    For each curve, this minimises the negative log-likelihood of the data under the model, plus any
    ``prox``. Under the default likelihood, that is half the sum of the squared residuals over
    ``sigma``. The parameters are in whatever units the model takes them in.

    Parameters
    ----------
    model : callable, forward model or str
        ``model(x, a, b, ...)``, as for SciPy's ``curve_fit``; or a forward model, or the name of a
        registered one. An argument whose default is not a number is a switch, and is not fitted.
    x : array, DataArray, str or None
        The model's first argument. For a DataArray, also a coordinate's name, or None for that of
        ``dim``. A DataArray over further dimensions of the data, or an array of their shape, gives
        each curve its own. For a forward model None, or the options of a registered one.
    data : array or DataArray
        One curve, an array of curves along its last axis, or a DataArray. It may be complex. NaN
        and masked points are left out.
    bounds : dict, optional
        For any parameter by name, ``(lower, upper)`` or one value that fixes it. Each may be an
        array with a value for each curve.
    guess : dict or sequence, optional
        Plausible values, by name or in order, for all curves or for each. None is needed.
    sigma : float or array, optional
        The noise's standard deviation. Without it, the noise is estimated from the residuals.
    covariance : array, optional
        In place of ``sigma``, the noise's covariance matrix over the points of a curve. It is the
        same for all curves, and for both parts of complex data.
    likelihood : str
        A registered name, such as "gaussian", "poisson", "huber" or your own.
    prox : prox operator, optional
        A convex penalty on the vector of parameters, from ``create("prox", ...)``.
    shared : list of str, optional
        The parameters that have one value for all curves.
    constraints : str, SciPy constraint or a list of them, optional
        Linear relations that order or tie parameters, such as ``"c1 < c2"`` or ``"w2 == 2 * w1"``.
    dim : str, optional
        The dimension of a DataArray that its curves lie along. By default that of ``x``, or else
        the last.
    likelihood_options : dict, optional
        Such as Poisson's ``background``, or Huber's ``delta`` in units of the noise.
    absolute_sigma : bool
        If false, ``sigma`` or ``covariance`` only weighs the points, as ``curve_fit`` has it.
    false_alarm : float
        The share of right models under white noise that may be called a ``misfit``; and likewise
        ``correlated``, and ``uneven``.
    solver, search : str or object, optional
        As for ``proxicbo_core.solve``. The default search is "starts". "local" is one descent from
        the guess.
    seed : int, optional
        Fixes the result. By default one is drawn, and recorded in ``attrs``.
    max_evals : int, optional
        A limit on the evaluations for each curve.
    max_seconds : float, optional
        A limit on the time of the call; for lazy data, on that of each chunk.
    progress : bool, optional
        Whether to show a bar. By default one appears in a terminal after two seconds.

    Returns
    -------
    xarray.Dataset
        ``solution`` and ``stderr`` over the data's other dimensions and "parameter";
        ``covariance``, ``correlation``, ``best_fit``, ``chi_square``, ``dof``, ``aic``, ``bic``,
        ``status``, ``misfit`` and further flags. They are lazy if the data are, unless parameters
        are shared.

    Examples
    --------
    >>> import numpy as np
    >>> import proxicbo_fitting as fitting
    >>> def wave(t, amplitude, frequency):
    ...     return amplitude * np.sin(frequency * t)
    >>> t = np.linspace(0, 10, 100)
    >>> result = fitting.fit(wave, t, wave(t, 2, 7), bounds={"frequency": (0, 20)}, seed=0)
    >>> result.solution.values.round(3).tolist()
    [2.0, 7.0]
    """
    limits: dict[str, Any] = {"max_evals": max_evals, "max_seconds": max_seconds}
    state = functools.partial(
        make_request,
        model,
        data=data,
        dim=dim,
        bounds=bounds,
        guess=guess,
        sigma=sigma,
        covariance=covariance,
        local=getattr(search, "name", search) == "local",
        constraints=constraints,
        shared=shared,
        likelihood=likelihood,
        likelihood_options=likelihood_options,
        absolute_sigma=absolute_sigma,
        false_alarm=false_alarm,
        prox=prox,
        solving={"solver": solver, "search": search, **limits},
    )
    request, like = _examined(state, x)
    stated, seed, ones = request.stated, kit.choose_seed(seed), np.zeros(1, dtype=np.intp)
    sample = np.ones((1, len(like.orders[0])))
    ran = kit.plan(as_curves(like.take(ones), sample, sample).problem(), like.solving)
    totals: dict[str, Any] = {}
    if stated.first:
        columns, totals = fit_jointly(stated, *in_memory(request), seed)
        variables = labelled(request, columns)
    else:
        variables = fit_apart(request, like, seed, progress)
    result, renamed = _assemble(request, variables)
    attrs = kit.provenance(ran["solver"], _settings(request, like) | limits, seed, ran["search"])
    advice = _STATUS | ({"converged": _LOCAL} if ran["search"] == "local" else {})
    notes = _describe(result, like.known, false_alarm) + renamed
    return kit.make_result(result, attrs | totals, advice=advice, after=notes)


def _examined(state: Callable[[Any], Request], x: Any) -> tuple[Request, Setup]:
    """An x of the data's own shape has a row for each curve, if the model refuses it whole."""
    request = state(x)
    try:
        return request, request.stated.ties_only.setup()
    except InputError:
        model, data = request.stated.model, request.data
        if model.own_x or data.ndim < 2 or getattr(model.x, "shape", None) != data.shape:
            raise
    return _examined(state, xr.DataArray(model.x, dims=data.dims))


def in_memory(request: Request) -> tuple[kit.Array, kit.Array]:
    """All the curves, as ``weigh`` gives them."""
    kind = complex if request.stated.model.is_complex else float
    data = np.where(request.left_out, np.nan, request.flat(request.data)).astype(kind, order="C")
    if request.sigma is None:
        return weigh(request.stated.model, data, None)
    check_sigma(sigma := request.flat(request.sigma), data)
    with np.errstate(divide="ignore"):
        return weigh(request.stated.model, data, sigma)


def _assemble(request: Request, variables: dict[str, Any]) -> tuple[xr.Dataset, list[str]]:
    """The dataset, and a sentence on each label that had to give way."""
    data, stated = request.data, request.stated
    unit = {"units": data.units} if "units" in data.attrs else {}
    variables["best_fit"] = variables["best_fit"].transpose(*data.dims)
    variables["best_fit"].attrs, variables["data"] = dict(data.attrs), data.variable
    if request.sigma is not None:
        variables["sigma"] = request.sigma.assign_attrs(unit).variable
    if request.covariance is not None:
        dims = request.dim, f"other_{request.dim}"
        variables["data_covariance"] = xr.Variable(dims, request.covariance)
    if len(stated.lower) > 1:
        variables |= labelled(request, {"lower_bound": stated.lower, "upper_bound": stated.upper})
    names = free_names(data, [*variables, "converged", "sigma"])
    frame = data.coords.to_dataset().rename(names) if names else data.coords.to_dataset()
    for name, own in variables.items() if names else ():
        variables[name] = xr.Variable([names.get(d, d) for d in own.dims], own.data, own.attrs)
    coords = xr.Coordinates({dim: list(stated.names) for dim in PARAMETER_DIMS})
    result = xr.Dataset(
        variables,
        xr.Coordinates(
            {**frame.coords.variables, **coords.variables}, {**frame.xindexes, **coords.xindexes}
        ),
    )
    return result, [f"The data's {old!r} is here called {new!r}." for old, new in names.items()]


def _settings(request: Request, setup: Setup) -> dict[str, Any]:
    """All that it takes to state the problem again."""
    stated = request.stated
    pairs = np.column_stack([stated.lower.min(axis=0), stated.upper.max(axis=0)]).tolist()
    settings = {"likelihood": setup.likelihood, "known_noise": setup.known, **setup.options}
    settings |= {
        "false_alarm": setup.false_alarm,
        "bounds": dict(zip(stated.names, pairs, strict=True)),
    }
    further = {"shared": [stated.names[j] for j in stated.first], "prox": setup.prox is not None}
    further |= {
        "constraints": stated.constraints.tolist(),
        "likelihood_options": list(setup.options),
        "x_units": request.x_unit,
    }
    return settings | {name: value for name, value in further.items() if value}


def _describe(result: xr.Dataset, known: bool, false_alarm: float) -> list[str]:
    if result.status.chunks is not None:
        return [f"Curves are fitted when computed. See status, {', '.join(_FLAGS)}."]
    sentences, batch = [], result.status.ndim
    for flag, sentence in _FLAGS.items():
        marks = result.variables[flag].values
        if marks.ndim > batch:
            names = result.variables["parameter"].values[marks.any(axis=tuple(range(batch)))]
            sentence, marks = sentence.format(", ".join(names)), np.asarray(marks.any(axis=-1))
        if count := int(marks.sum()):
            sentences.append(f"{count:,} {flag}: {sentence}" if batch else sentence)
            if batch and flag in _TESTED and (expected := false_alarm * marks.size) >= 1:
                sentences.append(f"Up to about {expected:,.0f} are expected by chance.")
    chi_square, dof = (np.nansum(result.variables[name].values) for name in ("chi_square", "dof"))
    if known and 0 < chi_square < dof / 4 and chdtr(dof, chi_square) < 1e-6:
        sentences.append(_TOO_GOOD)
    return sentences
