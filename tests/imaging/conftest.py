import cvxpy as cp
import numpy as np
import pytest


@pytest.fixture
def cvxpy_variation():
    """Total variation as an expression for CVXPY."""

    def variation(x, isotropic=True):
        down, right = (np.eye(size, k=1) - np.eye(size) for size in x.shape)
        right[-1] = down[-1] = 0
        pairs = cp.vstack([cp.vec(x @ right.T, order="C"), cp.vec(down @ x, order="C")])
        return cp.sum(cp.norm(pairs, 2 if isotropic else 1, axis=0))

    return variation
