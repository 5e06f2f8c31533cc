"""Everything that was told."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from asoc_plugins.core.arrays import Floats, Keys, Mask, Table
from asoc_plugins.core.space import Space
from asoc_plugins.core.tried import Tried


class Curve(NamedTuple):
    """The losses that an evaluation reported on its way, by increasing step."""

    steps: Floats
    losses: Floats

    @classmethod
    def of(cls, reports: Mapping[int, float]) -> "Curve":
        steps, losses = np.array(sorted(reports.items()), dtype=float).T
        return cls(steps, losses)


class History:
    """Observations in the order told.

    A NaN loss is a failure, unless the observation has a curve: then it was stopped early.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self.curves: dict[int, Curve] = {}
        self.tried = Tried()
        # What was missing from evaluations that ended before they had all their parameters.
        self.gaps: dict[bytes, Mask] = {}
        self._rows = Table(len(space))
        self._losses = Table(1)

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def rows(self) -> Floats:
        return self._rows.view()

    @property
    def losses(self) -> Floats:
        return self._losses.view()[:, 0]

    def extend(
        self, rows: Floats, keys: Keys, losses: Floats, curves: Mapping[int, Curve]
    ) -> None:
        """Add observations. `curves` is keyed by position in `rows`."""
        self.curves.update({len(self) + index: curve for index, curve in curves.items()})
        self._losses.append(losses[:, None])
        self._rows.append(rows)
        self.tried.add(keys)
        if np.isnan(rows).any():
            for gap in np.isnan(rows[np.isnan(losses)]):
                # Only with a continuous value: to shun a step or an option would shun a slice.
                if gap.any() and not self.space.step[~gap].all():
                    self.gaps[gap.tobytes()] = gap

    def allow_repeats(self, end: int) -> None:
        """Count the points before position `end` as untried."""
        self.tried = Tried()
        self.tried.add(self.space.keys(self.rows[end:]))
