"""The searches "starts" and "local".

In "starts", each independent attempt is a chain of hops among local minima, as a population is in
the general search. Here a hop moves one term of the model and solves for the amplitudes, and all
the chains of all the curves descend in one batch.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array, Block, Index, Solver

from .._model.curves import Curves
from .._starts.draws import across_bounds, best_of, fresh_start, hop
from .._starts.findings import SAME_LEVEL, Findings
from .._starts.sweep import shapes_to_cover, sweep_starts
from .._statistics.verdict import exposed, lacking

# Empirical unless they say otherwise: see benchmarks.fitting.
_FOR_MANY, _FOR_FEW = (3, 256), (16, 1024)  # the first chains, and the most descents for two terms
_MOST_CHAINS = 16
_PATIENCE = 3  # hops that a chain may fail in a row, for each further term
# Who goes on: within how much log-likelihood of the level to beat, and for how many steps.
_STAGES = ((30, 8), (4, 60))
_STILL_TO_GAIN = 0.3  # by a descent among several terms, as a share of its last stage's gain
_ROUGH = 1e-4  # in log-likelihood
_LAST_STEPS = 400
_SWEEPS = 6
_FROM_A_GUESS = 0.01  # Marquardt's first damping; a bolder step can leave the guess's valley


class Starts:
    """Many curves share the evaluations of the model behind their starts."""

    name, needs, clouds = "starts", ("curves",), 0

    def complete(self, settings: dict[str, Any], solver: Solver) -> dict[str, Any]:
        return {"max_steps": 3, "max_evals": None} | settings

    def run(self, block: Block) -> None:
        chains = _Chains(block)
        curves, found = chains.curves, chains.found
        with block.until_halted():
            chains.search()
        # Curves that were confirmed early have their budget left.
        rows = np.flatnonzero(np.isfinite(found.energy) & (found.confirmed | (not block.halted)))
        vouched, agreed = np.zeros(len(curves), dtype=bool), found.agreed.clip(1)
        with block.until_halted():
            if rows.size:
                _finish(block, curves, found, rows, _LAST_STEPS)
            vouched = found.confirmed
            if not chains.covered:
                vouched = vouched & ~exposed(curves, found.solution, *chains.squares[-1])
        _publish(block, found, agreed, vouched)


class Local:
    """One descent from the guess. The parameters that the model is linear in need none."""

    name, needs, clouds = "local", ("curves",), 0

    def complete(self, settings: dict[str, Any], solver: Solver) -> dict[str, Any]:
        return {"max_steps": _LAST_STEPS, "max_evals": None} | settings

    def run(self, block: Block) -> None:
        curves = replace(block.problem.f.curves, objective=block.objective)
        found, rows = Findings(curves), np.arange(len(curves))
        found.solution[:], found.starts[:] = _guessed(curves, block.start), 1
        with block.until_halted():
            damping = _FROM_A_GUESS if block.start is None else None
            _finish(block, curves, found, rows, block.settings.max_steps, damping)
            _publish(block, found, found.starts, np.isfinite(found.energy))


def _guessed(curves: Curves, start: Array | None) -> Array:
    if start is not None:
        return start[:, 0]
    model, parameters = curves.setup.model, curves.setup.parameters
    guess = np.where(parameters.free, parameters.guess, parameters.lower)
    absent = np.flatnonzero(np.isnan(guess))
    if names := [parameters.names[j] for j in absent if j not in model.linear_in]:
        raise InputError(f"search='local' needs a guess of {', '.join(names)}.")
    if not absent.size:
        return guess
    shapes = np.nan_to_num(guess[None]).clip(parameters.lower, parameters.upper)
    return best_of(model, parameters, shapes, *curves.noise.as_least_squares()[0])


def _publish(block: Block, found: Findings, agreed: Array, vouched: Array) -> None:
    block.solution[:] = np.where(np.isfinite(found.energy)[:, None], found.solution, np.nan)
    block.energy[:], block.settled[:] = found.energy, found.settled
    block.attempts[:], block.agreed[:] = found.starts, agreed
    block.close(np.flatnonzero(vouched))


def _finish(
    block: Block,
    curves: Curves,
    found: Findings,
    rows: Index,
    steps: int,
    damping: float | None = None,
) -> None:
    part = curves.take(rows)
    points, energy, settled = part.polish(block, found.solution[rows], steps, 0, damping)
    found.solution[rows], found.energy[rows], found.settled[rows] = points, energy, settled


class _Chains:
    """``points``, ``energy`` and ``failed`` are over (curve, chain). An ended one is infinite.

    Attributes:
        covered: Whether the starts have covered all the shapes of each term.
    """

    def __init__(self, block: Block) -> None:
        self.block, self.rng = block, block.rng(0)
        self.curves = replace(block.problem.f.curves, objective=block.objective)
        self.found, self.squares = Findings(self.curves), self.curves.noise.as_least_squares()
        self.terms, shape = len(self.curves.setup.model.parts), (len(self.curves), _MOST_CHAINS)
        self.points = np.zeros((*shape, *self.curves.setup.model.shape))
        self.energy, self.failed = np.full(shape, np.inf), np.zeros(shape, dtype=np.int64)
        self.covered, self._fresh, self._hops = False, 0, 0

    def search(self) -> None:
        count, most = _FOR_FEW if self.curves.setup.few else _FOR_MANY
        found, rows, sweeps = self.found, np.arange(len(self.curves)), 0
        self._first_round(count)
        swept = self._sweep(None)
        while True:
            squares = (own[rows] for own in self.squares[-1])
            attempts, tries = lacking(self.curves.take(rows), rows, found, *squares)
            found.confirmed[rows] = attempts + tries == 0
            going = ~found.confirmed[rows] & (found.starts[rows] < most * max(self.terms / 2, 1))
            rows, attempts, tries = rows[going], attempts[going], tries[going]
            if not rows.size:
                break
            if swept and self.terms == 1 and attempts.any() and (sweeps := sweeps + 1) < _SWEEPS:
                self._sweep(rows[attempts > 0])
            # Few that are left can each have more descents at once, at little more cost.
            width = np.maximum(count, found.starts[rows] // 4).clip(max=_MOST_CHAINS)
            self._round(rows, width * (attempts > 0), np.minimum(tries, 2 * width))

    def _first_round(self, count: int) -> None:
        """Its starts take their first steps with the solver, in the core's loop."""
        block, rows = self.block, np.arange(len(self.curves))
        cloud = np.stack([self._start(rows) for _ in range(count)], axis=1)
        if block.start is not None:
            cloud[:, -1] = block.start[:, 0]
        cloud = block.swarm(self.curves.objective, cloud, self.rng, block.settings.max_steps)
        owner, chain = np.divmod(np.arange(len(rows) * count), count)
        energy = self.curves.objective.energy(cloud).ravel()
        self._advance(owner, chain, cloud.reshape(len(owner), -1), energy)

    def _round(self, rows: Index, chains: Array, tries: Array) -> None:
        """A hop or a new start for so many chains of each curve, and so many hops from its best."""
        found, lanes = self.found, list[tuple[Index, int, Array]]()
        known = np.isfinite(found.energy[rows])
        if self.terms < 2:
            chains, tries = np.maximum(chains, tries.clip(max=_MOST_CHAINS)), 0 * tries
        for chain in range(chains.max()):
            own = rows[chains > chain]
            running = np.isfinite(self.energy[own, chain])
            if (new := own[~running]).size:
                lanes.append((new, chain, self._start(new)))
            if (old := own[running]).size:
                lanes.append((old, chain, self._hop(old, self.points[old, chain])))
        for number in range((tries * known).max()):
            own = rows[tries * known > number]
            lanes.append((own, -1, self._hop(own, found.solution[own])))
        best = found.solution[rows[known]]
        across = across_bounds(self.curves.take(rows[known]), best, best) if known.any() else best
        crosses = (across != best).any(axis=1) & (found.outlasted[rows[known]] < _MOST_CHAINS)
        lanes.append((rows[known][crosses], -1, across[crosses]))
        owner = np.concatenate([own for own, _, _ in lanes])
        numbers = np.concatenate([np.full(len(own), chain) for own, chain, _ in lanes])
        starts = np.concatenate([points for *_, points in lanes])
        self._advance(owner, numbers, *self._first_steps(owner, starts))

    def _start(self, rows: Index) -> Array:
        squares, self._fresh = self.squares[self._fresh % len(self.squares)], self._fresh + 1
        own = (own[rows] for own in squares)
        return fresh_start(self.curves.take(rows), self.rng, self._fresh - 1, *own)

    def _hop(self, rows: Index, points: Array) -> Array:
        self._hops += 1
        number = self._hops - 1 if self._hops < 8 else int(self.rng.integers(60 * self.terms))
        own = (own[rows] for own in self.squares[0])
        return hop(self.curves.take(rows), self.rng, number, points, *own)

    def _first_steps(self, owner: Index, points: Array) -> list[Array]:
        steps = max(self.block.settings.max_steps, 1)
        return self.curves.take(owner).polish(self.block, points, steps)[:2]

    def _advance(self, owner: Index, chain: Index, points: Array, energy: Array) -> None:
        """Finish these descents, and keep what is lower. The chain -1 starts at the best fit."""
        found, chained = self.found, (chain >= 0) & (self.terms > 1)
        before, own = found.energy[owner], np.where(chained, self.energy[owner, chain], np.nan)
        self._descend(owner, points, energy, own)
        stands = found.at_best(owner, before)
        np.add.at(found.outlasted, owner[stands & ~chained], 1)
        found.count_ends(owner[(chain >= 0) & ~chained], energy[(chain >= 0) & ~chained])
        lanes, lower = (owner[chained], chain[chained]), (energy < own)[chained]
        clearly = (energy < own - SAME_LEVEL * found.variance[owner])[chained]
        self.failed[lanes] = np.where(clearly, 0, self.failed[lanes] + 1)
        self.points[lanes] = np.where(lower[:, None], points[chained], self.points[lanes])
        self.energy[lanes] = level = np.where(lower, energy[chained], self.energy[lanes])
        ended = found.at_best(lanes[0], level) | (
            self.failed[lanes] >= _PATIENCE * (self.terms - 1)
        )
        found.count_ends(lanes[0][ended], level[ended])
        self.energy[lanes[0][ended], lanes[1][ended]] = np.inf

    def _descend(self, owner: Index, points: Array, energy: Array, own: Array) -> None:
        """In stages, dropping those that fall behind their chain's level, or else their curve's.

        ``own`` is that level; infinite for a new chain, and NaN for none.
        """
        found, going = self.found, np.isfinite(energy)
        np.add.at(found.starts, owner, 1)
        found.enter(owner, points, energy)
        # Of each curve's descents, the lowest has one stage in any case.
        order = np.lexsort((energy, owner))
        favoured = np.isinf(own)
        favoured[order[np.unique(owner[order], return_index=True)[1]]] = True
        # Overlapping terms part slowly. Where curves are few, such descents are worth waiting for.
        patient = self.curves.setup.few and self.terms > 1
        ahead = np.full(len(owner), np.inf if patient else 0.0)
        for reach, steps in _STAGES:
            level = np.where(np.isfinite(own), own, found.energy[owner])
            # A higher minimum has larger residuals, and so a coarser scale.
            excess = 2 * (level - found.energy[owner]) / self.curves.noise.data.shape[1]
            going &= favoured | (energy <= level + ahead + reach * (found.variance[owner] + excess))
            if not (some := np.flatnonzero(going)).size:
                break
            rough, part = _ROUGH * found.variance[owner[some]].min(), self.curves.take(owner[some])
            points[some], lower, settled = part.polish(self.block, points[some], steps, rough)
            ahead[some], energy[some] = patient * _STILL_TO_GAIN * (energy[some] - lower), lower
            found.enter(owner[some], points[some], energy[some])
            going[some], favoured[:] = ~settled, False
        found.ends.append((owner, points, energy))

    def _sweep(self, given: Index | None) -> bool:
        """Try each term in all its shapes where a fit has room. Says whether any has many."""
        (weight, target), found, swept, covered = self.squares[-1], self.found, False, True
        for part in self.curves.setup.model.parts:
            rows = given
            if rows is None:
                rows = np.flatnonzero(exposed(self.curves, found.solution, weight, target))
            count, whole = shapes_to_cover(self.curves.setup, part) if rows.size else (0, True)
            if count:
                own = found.solution[rows], weight[rows], target[rows]
                cloud = sweep_starts(self.curves.take(rows), self.rng, part, count, *own)
                owner = rows.repeat(cloud.shape[1])
                chain = np.full(len(owner), 0 if self.terms == 1 else -1)
                self._advance(
                    owner, chain, *self._first_steps(owner, cloud.reshape(len(owner), -1))
                )
            swept, covered = swept or (count > 0 and whole), covered and whole
        self.covered = covered
        return swept
