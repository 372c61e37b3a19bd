"""What only PyTorch has: autograd, modules, and names for devices."""

import numpy as np
import pytest
import scipy.optimize

import proxicbo_core as pc
import proxicbo_imaging as imaging
from proxicbo_core._cli.app import main

BOX = [(-2, 2)] * 3


def rosenbrock(x):
    return (100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (1 - x[..., :-1]) ** 2).sum(-1)


def branching(x):
    x *= 1
    return rosenbrock(x) if x[0] > -0.01 else np.inf


@pytest.mark.parametrize(
    ("fun", "options"), [(rosenbrock, {}), (rosenbrock, {"vectorized": True}), (branching, {})]
)
def test_autograd_gives_the_gradient(torch, fun, options):
    run = {"bounds": BOX, "convex": True, "seed": 0}
    by_hand = pc.minimize(scipy.optimize.rosen, np.zeros(3), jac=scipy.optimize.rosen_der, **run)
    with torch.no_grad():
        result = pc.minimize(fun, torch.zeros(3), device="cpu", **run, **options)
    np.testing.assert_allclose(result.solution, 1, atol=1e-7)
    assert result.n_evals < 1.5 * by_hand.n_evals + 40
    assert result.attrs["device"] == "cpu"
    assert torch.__version__ in result.attrs["versions"]


def test_a_global_search_through_a_module_in_single_precision(torch):
    layer = torch.nn.Linear(2, 2)
    layer.weight.data, layer.bias.data = torch.eye(2), torch.tensor([-1.0, 2.0])

    def rastrigin(x):
        return (layer(x) ** 2 - 3 * torch.cos(2 * torch.pi * layer(x))).sum()

    result = pc.minimize(rastrigin, bounds=[(-4, 4)] * 2, device=torch.device("cpu"), seed=0)
    np.testing.assert_allclose(result.solution, [1, -2], atol=1e-3)
    assert layer.weight.grad is None


def test_a_given_gradient_a_prox_and_a_constraint(torch):
    class Ridge:
        def value(self, v):
            return v.pow(2).sum(-1) / 2

        def prox(self, v, step):
            return v.div(1 + step)

    result = pc.minimize(
        lambda x, centre: (x - centre).pow(2).sum() / 2,
        [0.0, 0.0],
        args=(torch.tensor([4.0, 2.0]),),
        jac=lambda x, centre: x.sub(centre),
        prox=Ridge(),
        constraints={"type": "ineq", "fun": lambda x: 1 - x[0].clone()},
        convex=True,
        device="cpu",
    )
    np.testing.assert_allclose(result.solution, [1, 1], atol=1e-5)


@pytest.mark.parametrize(
    "fun",
    [lambda x: (x - 1).pow(2).sum().item(), lambda x: (x[0] - 1) ** 2 + (x[1].item() - 1) ** 2],
    ids=["wholly", "in part"],
)
def test_a_function_that_leaves_the_graph_gets_differences_and_a_warning(torch, fun):
    with pytest.warns(UserWarning, match="cannot differentiate"):
        result = pc.minimize(fun, [0.0, 0.0], convex=True, device="cpu")
    np.testing.assert_allclose(result.solution, 1, atol=1e-6)


def test_a_branch_may_return_a_plain_number(torch):
    def fun(x):
        return (x - 1).pow(2).sum() if x[0] > -1 else np.inf

    result = pc.minimize(fun, bounds=[(-3, 3)], device="cpu", seed=0, max_evals=400)
    np.testing.assert_allclose(result.solution, 1, atol=1e-6)


def test_single_precision_stays_within_the_bounds(torch):
    seen = []

    def fun(x):
        value = x @ torch.ones(1)
        seen.append(x.item())
        return value

    pc.minimize(fun, bounds=[(0.7, 2)], convex=True, jac=False, device="cpu")
    assert 0.7 <= min(seen) < 0.7001


def test_a_bug_in_the_function_is_not_laid_to_the_device(torch):
    with pytest.raises(RuntimeError, match="must match"):
        pc.minimize(lambda x: (x.exp() - torch.ones(3)).sum(), [0.0, 0.0], device="cpu")


def test_check_gradient_takes_a_device(torch):
    pc.check_gradient(lambda x: x.sin().sum(), torch.cos, torch.ones(2), device="cpu")
    with pytest.raises(pc.InputError, match="gradient is wrong"):
        pc.check_gradient(lambda x: x.sin().sum(), torch.sin, torch.ones(2), device="cpu")


def test_a_pytorch_function_without_a_device_is_told_to_give_one(torch):
    with pytest.raises(pc.InputError, match="Pass device='cpu'"):
        pc.minimize(lambda x: torch.sin(x).sum(), torch.zeros(2))


def test_a_forward_model_that_takes_only_tensors(torch):
    class Squashed:
        shape, weights = (
            (2,),
            torch.nn.Parameter(torch.tensor([[1, 2], [3, -1], [0, 1.0]]).double()),
        )

        def apply(self, v):
            return torch.tanh(v @ self.weights.T)

    data = Squashed().apply(torch.tensor([0.2, -0.1]).double())
    fit = pc.DataFit(Squashed(), pc.create("likelihood", "gaussian", data=data))
    result = pc.solve(pc.Problem(fit), device="cpu", seed=0, max_evals=2000)
    np.testing.assert_allclose(result.solution, [0.2, -0.1], atol=1e-6)
    short = pc.DataFit(Squashed(), pc.create("likelihood", "gaussian", data=data[:2]))
    with pytest.raises(pc.InputError, match="predicts data of shape"):
        pc.solve(pc.Problem(short), device="cpu")


def test_tensors_are_data_even_without_a_device(torch):
    image = torch.rand(12, 12, generator=torch.Generator().manual_seed(0), requires_grad=True)
    run = {"weight": 0.1, "seed": 0}
    wanted = imaging.restore(image.detach().numpy(), mask=image.detach().numpy() > 0.2, **run)
    assert imaging.restore(image, mask=image > 0.2, **run).identical(wanted)


@pytest.mark.parametrize(
    ("name", "cause"), [("cuda:99", "cuda:99 is missing"), ("gpu", "knows no"), ("meta", "missing")]
)
def test_a_missing_device_is_named(torch, name, cause):
    with pytest.raises(pc.InputError, match=cause):
        pc.minimize(rosenbrock, bounds=BOX, device=name)


def test_a_real_allocation_that_fails_is_named(torch):
    with pytest.raises(pc.InputError, match="ran out of memory"):
        pc.minimize(lambda x: x.sum() + torch.empty(10**17).sum(), [0.0], device="cpu")


def test_the_commands_take_a_device(torch, tmp_path, capsys):
    np.save(tmp_path / "image.npy", np.random.default_rng(0).random((8, 8)))
    line = ["image", "restore", str(tmp_path / "image.npy"), "--weight", "0.1", "-o"]
    for name, code in (("cpu", 0), ("cuda:99", 2)):
        with pytest.raises(SystemExit) as ended:
            main([*line, str(tmp_path / "out.nc"), "--device", name])
        assert ended.value.code == code
    assert "cuda:99 is missing" in capsys.readouterr().err
    assert pc.load(tmp_path / "out.nc").attrs["device"] == "cpu"
