import array_api_strict
import pytest


@pytest.fixture(params=["strict", "torch", "cuda"])
def device(request):
    """The strict library's mock device refuses to mix with NumPy's arrays, as a GPU does."""
    if request.param == "strict":
        return array_api_strict.Device("device1")
    torch = pytest.importorskip("torch")
    if request.param == "cuda" and not torch.cuda.is_available():
        pytest.skip("no GPU")
    return "cpu" if request.param == "torch" else "cuda"


@pytest.fixture
def strict():
    return array_api_strict.Device("device1")


@pytest.fixture
def torch():
    return pytest.importorskip("torch")
