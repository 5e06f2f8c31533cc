"""A sample of one quantity, and the part that a Gaussian process is fitted to."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats, Indices
from asoc_plugins.core.surrogate.input_warping import InputWarping
from asoc_plugins.core.surrogate.inputs import Encoder, Inputs
from asoc_plugins.core.surrogate.kernel import Kernel

WINDOW = 100  # Results that a process is fitted to. More are more accurate, at a cubic cost.
NOISY_WINDOW = 250  # The same for a noisy loss, which needs more results to average over.
MAX_LOCAL = 20  # With more parameters, even the nearest results lie all over some ranges.

MAX_GAP = 1.5  # The widest gap between neighbouring targets, so a penalty cannot dwarf the rest.
TYPICAL = 0.6  # The quantile of the gaps to the best loss that counts as the typical gap.
# The typical gap is at most this many times that of the best eighth, in case most are penalties.
PENALTY_RATIO = 100


class Sample(NamedTuple):
    """Observations of one quantity. A model of them is centred on the first."""

    coordinates: Floats
    values: Floats  # A model leaves out the results whose value is NaN.
    ages: Indices  # How many results have come since each.
    thresholds: Floats = np.empty(0)  # Values to compare predictions with, such as the best loss.


@dataclass(frozen=True, eq=False)
class Window:
    """The results of a sample that lie nearest to its first."""

    sample: Sample
    used: Indices  # The positions of the window's results in the sample.
    encoder: Encoder
    inputs: Inputs
    targets: Floats  # The results' values, warped and standardised.
    thresholds: Floats  # The sample's thresholds, on the scale of the targets.
    is_local: bool  # Whether the window is only a neighbourhood within the space.

    @classmethod
    def of(cls, space: Space, sample: Sample, kernel: Kernel) -> "Window":
        size = NOISY_WINDOW if kernel.is_declared_noisy else WINDOW
        is_known = ~np.isnan(sample.values)
        used = np.flatnonzero(is_known) if is_known.any() else np.arange(1)
        is_local = len(used) > size and space.dimension <= MAX_LOCAL
        encoder = _encoder(space, sample, kernel, is_local=is_local)
        inputs = encoder(sample.coordinates[used], sample.ages[used] / WINDOW)
        if len(used) > size:
            squares = kernel.squared_distances(inputs, inputs.take(np.arange(1)))[:, 0]
            squares[0] = -1
            nearest = np.sort(np.argpartition(squares, size - 1)[:size])
            used, inputs = used[nearest], inputs.take(nearest)
        warped = warp(np.concatenate([sample.values[used], sample.thresholds]))
        targets, thresholds = warped[: len(used)], warped[len(used) :]
        mean, spread = targets.mean(), targets.std() or 1.0
        targets, thresholds = (targets - mean) / spread, (thresholds - mean) / spread
        return cls(sample, used, encoder, inputs, targets, thresholds, is_local)

    @property
    def values(self) -> Floats:
        return self.sample.values[self.used]

    @property
    def coordinates(self) -> Floats:
        return self.sample.coordinates[self.used]

    def warped_by(self, warping: InputWarping) -> "Window":
        """The same results, with their inputs under another warping."""
        if (warping.bends == self.encoder.warping.bends).all():
            return self
        encoder = replace(self.encoder, warping=warping)
        inputs = encoder(self.coordinates, self.sample.ages[self.used] / WINDOW)
        return replace(self, encoder=encoder, inputs=inputs)

    def to_value(self, target: float) -> float:
        """A target in the units of the sample's values, which must all be finite."""
        return 2 * float(np.interp(target, np.sort(self.targets), np.sort(self.values) / 2))


def _encoder(space: Space, sample: Sample, kernel: Kernel, *, is_local: bool) -> Encoder:
    first = sample.coordinates[0, space.numbers]
    centre = np.where(np.isnan(first), 0.5, first)
    encoder = Encoder(space, kernel.warping, centre, np.ones(len(centre)), kernel.is_timed)
    if is_local or not space.is_open.any():
        return encoder
    # An unbounded number has no range, so the range of the results stands in for it.
    covered = np.maximum(np.ptp(encoder(sample.coordinates).offsets[:, : len(centre)], axis=0), 1)
    return replace(encoder, extent=np.where(space.is_open[space.numbers], covered, 1))


def warp(losses: Floats) -> Floats:
    """log(loss - best + typical gap), from zero up. What is not finite is level with the worst."""
    finite = np.flatnonzero(np.isfinite(losses))
    if not finite.size:
        return np.zeros(len(losses))
    order = finite[np.argsort(losses[finite])]
    gaps = losses[order] / 4 - losses[order[0]] / 4  # Quarters, so that sums cannot overflow.
    positive = gaps[gaps > 0]
    logs = np.zeros(len(order))
    if positive.size:
        usual = positive[int(len(positive) * TYPICAL)]
        small = positive[len(positive) // 8]
        typical = usual if usual / PENALTY_RATIO <= small else small * PENALTY_RATIO
        logs[1:] = np.cumsum(np.minimum(np.diff(np.log(gaps + typical)), MAX_GAP))
    targets = np.full(len(losses), logs[-1] or 1.0)
    targets[order] = logs
    return targets
