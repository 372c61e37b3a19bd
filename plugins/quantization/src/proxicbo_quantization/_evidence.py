"""Tells a recovered signal from one that merely fits the bits.

A search over many points finds some that reproduce many bits by chance. But by Kraft's inequality,
the chance that any point unrelated to the signal saves ``e`` more bits of the data than it takes to
write down is at most ``2^-e``, however long the search. That surplus is the evidence.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import entr, gammaln

from proxicbo_core.kit import Array

NEEDED_EVIDENCE = 10.0
# Below this share the phases are off by 0.8 radians or more, or over an eighth of the bits flipped.
NEEDED_CONSISTENCY = 0.8
_SIZE_PRIOR = 0.5 ** np.arange(64)


@dataclass(frozen=True)
class Verdict:
    """What the bits say about a point.

    Attributes:
        consistency: The share of the bits that it reproduces.
        evidence: How many bits shorter it makes the data, after paying for its own description.
    """

    consistency: float
    evidence: float

    @property
    def recovered(self) -> bool:
        return self.evidence >= NEEDED_EVIDENCE and self.consistency >= NEEDED_CONSISTENCY

    def __str__(self) -> str:
        share = f"reproduces {self.consistency:.1%} of the bits"
        if self.recovered:
            return f"The answer {share}."
        if self.evidence < NEEDED_EVIDENCE:
            return f"The answer {share}, which a wrong one of its complexity can do by chance."
        return f"The answer {share}: it is related to the signal, but not close."


def evidence(shares: Array, count: int, descriptions: Sequence[Sequence[Array]]) -> float:
    """The best surplus among points that reproduce these ``shares`` of ``count`` bits.

    Each point is described by some arrays of whole numbers.
    """
    share = np.maximum(shares, 0.5)
    saved = count * (1 - (entr(share) + entr(1 - share)) / np.log(2))
    lengths = [sum(map(code_length, description)) for description in descriptions]
    return float((saved - lengths).max() - np.log2(len(lengths)))


def code_length(numbers: Array) -> float:
    """Bits to write whole numbers: an adaptive code for the count of each one's binary digits,
    then its sign and all digits but the first."""
    digits = np.frexp(np.abs(numbers).ravel())[1]
    counts = np.bincount(digits.clip(max=len(_SIZE_PRIOR) - 1), minlength=len(_SIZE_PRIOR))
    total = _SIZE_PRIOR.sum()
    log_chance = (gammaln(counts + _SIZE_PRIOR) - gammaln(_SIZE_PRIOR)).sum()
    log_chance -= gammaln(len(digits) + total) - gammaln(total)
    return float(digits.sum() - log_chance / np.log(2))
