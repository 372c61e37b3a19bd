"""ProxiCBO through the real ``scipy.optimize.minimize``."""

import numpy as np
import pytest
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    OptimizeResult,
    OptimizeWarning,
    minimize,
    rosen,
    rosen_der,
)

import proxicbo_core as pc


def run(fun=rosen, x0=(-1.0, 2.0), options=None, **keywords):
    options = {"seed": 0, "restarts": 0} | (options or {})
    return minimize(fun, x0, method=pc.scipy_method, options=options, **keywords)


@pytest.mark.parametrize("bounds", [[(-3, 3)], Bounds(-3, 3)])
def test_it_leaves_the_basin_where_scipy_stays(bounds):
    def wells(x, tilt):
        return (x[0] ** 2 - 1) ** 2 + tilt * x[0]

    roots = np.sort(np.roots([4, 0, -4, 0.3]))
    assert minimize(wells, [1.0], args=(0.3,)).x == pytest.approx(roots[2], abs=1e-4)
    result = run(wells, [1.0], {"restarts": 20}, args=(0.3,), bounds=bounds)
    assert isinstance(result, OptimizeResult)
    assert (result.success, result.status) == (True, 0)
    assert result.x == pytest.approx(roots[:1], abs=1e-6)
    assert result.fun == wells(result.x, 0.3)


def test_jac_true_costs_one_call_a_point():
    calls = []
    result = run(lambda x: calls.append(1) or (rosen(x), rosen_der(x)), jac=True)
    assert result.nfev == len(calls)
    assert result.x == pytest.approx([1, 1], abs=1e-6)


def test_a_prox_goes_through_options():
    l1 = pc.create("prox", "l1", weight=1)
    result = run(lambda x: np.sum((x - [3, 0.2]) ** 2), options={"prox": l1})
    assert result.x.tolist() == [pytest.approx(2.5), 0]


def test_both_kinds_of_callback():
    points, values = [], []

    def modern(intermediate_result):
        values.append(intermediate_result.fun)
        if len(values) == 3:
            raise StopIteration

    assert run(callback=points.append).nit == len(points) > 0
    result = run(callback=modern)
    assert (result.success, result.status, result.nit) == (False, 99, 3)
    assert values == [rosen(x) for x in points[:3]]


def test_limits_and_tolerance(capsys):
    assert run(options={"maxfev": 50}).nfev <= 50
    result = run(options={"maxiter": 2, "disp": True})
    assert (result.nit, result.status, result.success) == (2, 1, False)
    assert "maxiter" in capsys.readouterr().out
    loose, tight = (run(x0=np.zeros(6), jac=rosen_der, tol=tol) for tol in (1e-2, 1e-14))
    assert loose.nfev < tight.nfev
    assert tight.fun < loose.fun


@pytest.mark.parametrize(
    "constraints", [{"type": "eq", "fun": lambda x: sum(x) - 1}, LinearConstraint([1, 1], 0, 1)]
)
def test_constraints_give_what_slsqp_finds(constraints):
    theirs = minimize(rosen, [0.5, 0.5], method="SLSQP", constraints=constraints, tol=1e-14)
    ours = run(constraints=constraints, options={"restarts": 8})
    assert ours.x == pytest.approx(theirs.x, abs=1e-5)
    assert ours.maxcv < 1e-9


def test_constraints_that_cannot_hold():
    result = run(x0=[0, 0], bounds=[(0, 1)] * 2, constraints=LinearConstraint([1, 1], 3, 4))
    assert (result.success, result.status, result.maxcv) == (False, 4, pytest.approx(1))


def test_what_is_not_used_is_said():
    with pytest.warns(RuntimeWarning, match="Hessian"):
        run(hess=np.diag)
    with pytest.warns(OptimizeWarning, match="gtol"):
        assert run(options={"gtol": 1e-3}).success
