import dataclasses
import sys

import numpy as np
import pytest
import scipy.sparse.linalg
import scipy.stats

import proxicbo_core as pc
import proxicbo_quantization as quantization
from proxicbo_core import kit, testing

RNG = np.random.default_rng(0)
MATRIX = RNG.normal(size=(20, 6))
DATA = RNG.normal(size=(3, 20))


def lasso(matrix=MATRIX, prox=None):
    noise = pc.create("likelihood", "gaussian", data=DATA, batch=True)
    g = prox or pc.create("prox", "l1_box", weight=1.0, lower=-2, upper=2)
    return pc.Problem(pc.DataFit(matrix, noise), g, scale=1 + np.arange(6))


class Bowl:
    """Notes the device of each cloud that it gets."""

    def __init__(self):
        self.devices = set()

    def value(self, v):
        self.devices.add(kit.device_of(v))
        return kit.namespace(v).sum((v - 1) ** 2, axis=-1)


class OnlyNumPy:
    shape, separable = (6,), False

    def value(self, v):
        return np.square(np.asarray(v)).sum(axis=-1)

    def prox(self, v, step):
        return np.asarray(v) / (1 + 2 * step)


@pytest.mark.parametrize("solver", ["pg", "apg"])
@pytest.mark.parametrize("mu", [None, 0.01])
def test_deterministic_solvers_agree_to_rounding(device, solver, mu):
    run = {"solver": solver, "mu": mu, "plain": True, "metric": mu is None, "max_steps": 12}
    run |= {"particles": 4, "seed": 0, "history": "cloud"}
    there, here = pc.solve(lasso(), device=device, **run), pc.solve(lasso(), **run)
    np.testing.assert_allclose(there.history_cloud, here.history_cloud, atol=1e-11)
    assert there.n_evals.equals(here.n_evals)
    assert (there.attrs["device"], here.attrs["device"]) == (
        kit.choose_device(device).name,
        "numpy",
    )
    testing.check_result(there)


@pytest.mark.parametrize(
    "options",
    [
        {"mu": 0.01, "alpha": 3.0, "sigma2": 0.01},
        {"noise": "isotropic", "sigma1": 0.1, "sigma2": 0.01},
        {"solver": "cbo", "alpha": np.inf},
        {"solver": "projcbo"},
        {"solver": "sde"},
    ],
)
def test_given_the_same_noise_the_swarms_agree_too(strict, options):
    run = {"plain": True, "max_steps": 10, "particles": 8, "seed": 0, "history": "cloud", **options}
    there, here = pc.solve(lasso(), device=strict, **run), pc.solve(lasso(), **run)
    np.testing.assert_allclose(there.history_cloud, here.history_cloud, atol=1e-10)


def test_the_devices_noise_is_standard_normal_and_follows_the_seed(device):
    rng, zeros = np.random.default_rng(0), kit.choose_device(device).put(np.zeros(20_000))
    first, second = (kit.to_host(kit.standard_normal(rng, zeros)) for _ in range(2))
    assert scipy.stats.kstest(first, "norm").pvalue > 1e-5
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.04
    assert (kit.to_host(kit.standard_normal(np.random.default_rng(0), zeros)) == first).all()


@pytest.mark.parametrize("solver", ["proxicbo", "apg", "cbo"])
def test_solvers_conform(device, solver):
    testing.check_solver(solver, steps=40, device=device)


@pytest.mark.parametrize("search", ["general", "restarts"])
def test_a_part_only_ever_gets_the_devices_arrays(device, search):
    f = Bowl()
    problem = pc.Problem(f, pc.create("prox", "l2_ball"), shape=(2,))
    result = pc.solve(problem, search=search, device=device, seed=0, max_evals=1500)
    assert f.devices == {kit.choose_device(device)}
    np.testing.assert_allclose(result.solution, 0.5**0.5, atol=1e-5)


def test_a_small_nonlinear_fit_keeps_its_gauss_newton_steps(device):
    class Decay:
        shape, times = (2,), np.linspace(0, 3, 15)

        def apply(self, v):
            return v[..., :1] * kit.namespace(v).exp(-v[..., 1:] * kit.like(self.times, v))

    noise = pc.create("likelihood", "gaussian", data=Decay().apply(np.array([2, 0.7])), sigma=0.1)
    problem = pc.Problem(pc.DataFit(Decay(), noise), pc.create("prox", "box", lower=0, upper=5))
    result = pc.solve(problem, search="restarts", device=device, seed=0, max_steps=2)
    np.testing.assert_allclose(result.solution, [2, 0.7], atol=1e-7)
    assert not result.misfit


def test_recover(device):
    measured = quantization.encode([1.0, -0.8] + [0] * 28, omega=6, measurements=300, seed=0)
    given = measured.bits, measured.matrix, measured.dither
    there = quantization.recover(*map(kit.choose_device(device).put, given), omega=6, device=device)
    assert there.converged
    np.testing.assert_allclose(there.objective, quantization.recover(*given, omega=6).objective)


def test_a_budget_that_ends_within_a_cloud_keeps_the_best(device):
    run = {"solver": "pg", "plain": True, "particles": 10, "max_evals": 25, "seed": 0}
    there, here = pc.solve(lasso(), device=device, **run), pc.solve(lasso(), **run)
    np.testing.assert_allclose(there.solution, here.solution, atol=1e-12)


def test_a_step_of_algorithm_1_reads_the_device_only_at_its_end(strict, monkeypatch):
    events, read = [], type(kit.choose_device(strict).put([0.0])).to_device

    class Logged(Bowl):
        def value_and_grad(self, v):
            events.append("g")
            return Bowl.value(self, v), 2 * (v - 1)

        def value(self, v):
            events.append("f")
            return super().value(v)

    def logged(array, *arguments):
        events.append("r")
        return read(array, *arguments)

    monkeypatch.setattr(type(kit.choose_device(strict).put([0.0])), "to_device", logged)
    problem = pc.Problem(Logged(), pc.create("prox", "l1"), shape=(3,))
    pc.solve(problem, device=strict, mu=0.1, alpha=1.0, max_steps=5, seed=0)
    assert "".join(events).count("rgfr") == 5


@pytest.mark.parametrize(
    ("problem", "named"),
    [
        (lambda: pc.Problem(OnlyNumPy()), "OnlyNumPy.value"),
        (lambda: lasso(prox=OnlyNumPy()), "OnlyNumPy.prox"),
        (lambda: lasso(scipy.sparse.linalg.aslinearoperator(MATRIX)), "LinearOperator"),
    ],
)
def test_a_part_that_cannot_run_there_is_named(device, problem, named):
    with pytest.raises(pc.InputError, match=f"{named}.* cannot run on the device"):
        pc.solve(problem(), device=device, seed=0)


def test_so_is_a_solver(strict):
    class Jiggle:
        name, init = "jiggle", staticmethod(kit.first_state)

        def step(self, objective, state, rng):
            return kit.first_state(objective, state.cloud + rng.normal(size=state.cloud.shape))

    with pytest.raises(pc.InputError, match="solver 'jiggle' cannot run on the device"):
        pc.solve(lasso(), solver=Jiggle(), device=strict)


def test_parts_may_ask_to_stay_on_the_host(device):
    g, operator = OnlyNumPy(), scipy.sparse.linalg.aslinearoperator(MATRIX)
    g.on_host = operator.on_host = True
    ridge = np.linalg.solve(MATRIX.T @ MATRIX + 2 * np.eye(6), MATRIX.T @ DATA.T).T
    result = pc.solve(lasso(operator, g), device=device, seed=0)
    np.testing.assert_allclose(result.solution, ridge, atol=1e-6)


def test_lidar_says_that_it_needs_numpy(strict):
    with pytest.raises(pc.InputError, match="Lidar computes only in NumPy"):
        pc.solve("lidar-static", device=strict)


def test_the_conformance_checks_fail_a_part_that_needs_numpy(device):
    testing.check_prox(OnlyNumPy(), 6)
    with pytest.raises(AssertionError, match=r"Device: OnlyNumPy\.prox cannot run"):
        testing.check_prox(OnlyNumPy(), 6, device=device)
    with pytest.raises(AssertionError, match="Device"):
        testing.check_problem(pc.Problem(OnlyNumPy()), device=device)
    testing.check_problem(lasso(), device=device)
    testing.check_forward(MATRIX, device=device)


def test_without_pytorch_the_error_says_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(pc.PluginError, match="pip install 'torch'"):
        pc.solve(lasso(), device="cuda")
    with pytest.raises(pc.InputError, match="device must be"):
        pc.solve(lasso(), device=0.5)


def test_memory_that_runs_out_is_named(device):
    class Greedy:
        def value(self, v):
            raise RuntimeError("CUDA out of memory. Tried to allocate 9.00 GiB.")

    with pytest.raises(pc.InputError, match=r"ran out of memory\. Use fewer particles.*9\.00 GiB"):
        pc.solve(pc.Problem(Greedy(), shape=(2,)), device=device)


def test_blocks_are_as_large_as_the_memory_allows(strict, monkeypatch):
    def blocks(memory):
        monkeypatch.setattr(kit.Device, "memory", memory)
        seen = set()
        watch = {"callback": lambda snapshot: seen.add(tuple(snapshot.index)), "max_steps": 1}
        pc.solve(lasso(), device=strict, particles=100, plain=True, **watch)
        return len(seen)

    assert (blocks(10**9), blocks(10**6)) == (1, 3)
    with pytest.raises(pc.InputError, match="but the device"):
        blocks(10**4)


def test_a_study_solves_its_batch_there_and_resumes(device, tmp_path):
    study = pc.create("study", "sparse-success", size="quick")
    solvers = {label: study.solvers[label] for label in ("PG, polished",)}
    study = dataclasses.replace(study, solvers=solvers, particles=[2], settings=[60], skip=None)
    here = pc.run_study(study, trials=4)
    run = {"device": device, "checkpoint": tmp_path / "checkpoint.nc"}
    first, there = (pc.run_study(study, trials=trials, **run) for trials in (2, 4))
    assert there.attrs["device"] == kit.choose_device(device).name
    assert there.isel(trial=[0, 1]).equals(first)
    np.testing.assert_allclose(there.reference_objective, here.reference_objective, 1e-6)
    with pytest.warns(UserWarning, match="made by device"):
        pc.run_study(study, trials=4, checkpoint=run["checkpoint"])


def test_a_stack_of_trials_is_each_trials_own_cost(device):
    batch = pc.create("study", "sparse-omega").prepare(np.random.default_rng(0), 9, 3).problem
    v = np.random.default_rng(1).normal(size=(3, 2, 200))
    value, slope = kit.place(batch.f.take([2, 0, 2]), kit.choose_device(device)).value_and_grad(v)
    for row, number in enumerate([2, 0, 2]):
        wanted = batch.members[number].f.value_and_grad(v[[row]])
        np.testing.assert_allclose(value[[row]], wanted[0], 1e-10)
        np.testing.assert_allclose(slope[[row]], wanted[1], atol=1e-8)


def test_a_studys_own_solver_function_runs_on_the_device(strict):
    f = Bowl()
    study = pc.study.Study(
        lambda rng, setting, count: pc.study.Trials(pc.Problem(f, shape=(2,)), np.ones(2)),
        solvers={"own": lambda problem, setting, start, seed: pc.solve(problem, restarts=0)},
        particles=[2],
        trials=1,
    )
    pc.run_study(study, device=strict)
    assert f.devices == {kit.choose_device(strict)}
