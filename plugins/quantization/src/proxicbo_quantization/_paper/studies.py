"""The paper's three sparse experiments, and two of ours."""

import functools
from typing import Any

from proxicbo_core.study import Panel, Study

from . import curves
from .problem import WEIGHT, at_beta, at_omega, at_weight

_DEFAULT = "ProxiCBO, default"
# Nearly all of the default's time goes to its widest beams, in the few trials that need them.
_RESTARTS = {"quick": 1, "default": 3, "full": 3}
# Trials that are solved at once. The full size is meant for a GPU, which a small batch leaves idle.
_BATCH = {"quick": 2, "default": 5, "full": 25}
_TRIALS = {"quick": 8, "default": 100, "full": 500}
_SECONDS_A_STEP = 2e-5  # of one particle on one core, for the estimate of a study's time
_SUCCESS = Panel("success", "rate", label="success rate")
_SNR = Panel("snr", against="setting", label="SNR (dB)", references={"minimiser": "reference_snr"})


def success(size: str = "default") -> Study:
    particles = {"quick": [4, 40], "default": [100, 1000], "full": [100, 1000, 10_000]}[size]
    others = {**curves.SHARED_STEP, **curves.CONTROL, **curves.POLISHED}
    return Study(
        at_weight,
        solvers={**_default(size), **curves.PAPERS, **others},
        particles=particles,
        skip=functools.partial(_left_out, particles[0], particles[-1]),
        panels=[_SUCCESS],
        seconds=1.2 + _seconds(3 * particles[-1] + 8 * sum(particles[:-1])),
        title="Success of sparse recovery against the number of particles",
        **_at_the_reference(size),
    )


def _left_out(fewest: int, most: int, label: str, particles: int) -> bool:
    """The default runs once, since its beam decides its success whatever the cloud's size. The
    largest cloud is for the baselines: the paper claims to match them with a tenth of it."""
    if label.startswith(_DEFAULT):
        return particles != fewest
    if label.startswith("Algorithm 1"):
        return particles == most
    return label not in curves.PAPERS and particles > 1000


def weight(size: str = "default") -> Study:
    betas = [5, 12, 50] if size == "quick" else [2, 5, 8, 12, 20, 50]
    title = "SNR of sparse recovery against the weight; beta = 50 is the paper's printed weight"
    return _sweep(at_beta, betas, "beta (weight = 0.005 beta m)", title, size)


def omega(size: str = "default") -> Study:
    omegas = [6, 10, 14] if size == "quick" else [6, 9, 12, 14, 16, 18]
    return _sweep(at_omega, omegas, "omega", "SNR of sparse recovery against omega", size)


def ablation(size: str = "default") -> Study:
    # One attempt each, from a cloud of the same size, unless the label says otherwise.
    alone, unseeded = {"restarts": 0}, {"restarts": 0, "seeding": False}
    variants: dict[str, dict[str, Any]] = {
        "with restarts": {"restarts": _RESTARTS[size]},
        "one attempt": alone,
        "no consensus": alone | {"solver": "pg"},
        "no continuation": alone | {"continuation": (), "max_steps": 120},
        "no polish": alone | {"polish": 0},
        "no seeding": unseeded,
        "no seeding, no consensus": unseeded | {"solver": "pg"},
        "no seeding, no continuation": unseeded | {"continuation": (), "max_steps": 120},
    }
    return Study(
        at_weight,
        solvers={label: curves.as_recover(**settings) for label, settings in variants.items()},
        particles=[64],
        panels=[_SUCCESS, Panel("time", label="seconds a trial")],
        seconds=2.7,
        title="What restarts, consensus, continuation, polish and seeding add to sparse recovery",
        **_at_the_reference(size),
    )


def minima(size: str = "default") -> Study:
    particles = {"quick": [20], "default": [200], "full": [200, 1000]}[size]
    return Study(
        at_weight,
        solvers={
            "Consensus among minima": curves.general_search,
            "PG": curves.POLISHED["PG, polished"],
            "APG": curves.half_of_apg,
        },
        particles=particles,
        panels=[_SUCCESS, Panel("n_evals", label="evaluations a trial")],
        seconds=0.02 * sum(particles),
        title="The general search, unseeded, against PG and APG at equal evaluations",
        **_at_the_reference(size),
    )


def _at_the_reference(size: str) -> dict[str, Any]:
    sizes = {"trials": _TRIALS[size], "batch": _BATCH[size]}
    return {"settings": [WEIGHT], "setting_label": "weight", **sizes}


def _sweep(prepare: Any, settings: list[int], label: str, title: str, size: str) -> Study:
    particles = {"quick": 32, "default": 100, "full": 1000}[size]
    return Study(
        prepare,
        solvers={**_default(size), **curves.PAPERS},
        particles=[particles],
        settings=settings,
        setting_label=label,
        trials={"quick": 4, "default": 50, "full": 500}[size],
        batch=_BATCH[size],
        panels=[_SNR, Panel("success", "rate", against="setting", label="success rate")],
        units={"snr": "dB"},
        seconds=1.2 + _seconds(len(curves.PAPERS) * particles),
        title=title,
    )


def _default(size: str) -> dict[str, curves.Curve]:
    restarts = _RESTARTS[size]
    return {f"{_DEFAULT}, restarts={restarts}": curves.as_recover(restarts=restarts)}


def _seconds(particles: int) -> float:
    return _SECONDS_A_STEP * curves.STEPS * particles
