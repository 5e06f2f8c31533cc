"""The options that every front end takes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from asoc_plugins.core.support import as_bool, as_int, as_positive

STRATEGIES = ["auto", "fast", "paper"]


@dataclass(frozen=True)
class Options:
    seed: int
    strategy: str
    pool_size: int | None
    noisy: bool
    drifting: bool
    max_cost: float | None

    @classmethod
    def checked(
        cls,
        seed: Any,
        strategy: Any = "auto",
        pool_size: Any = None,
        noisy: Any = False,
        drifting: Any = False,
        max_cost: Any = None,
    ) -> "Options":
        """Check the options, and draw a seed if there is none."""
        if not isinstance(strategy, str) or strategy not in STRATEGIES:
            raise ValueError(f"strategy must be one of {STRATEGIES}, got {strategy!r}")
        if seed is None:
            seed = np.random.default_rng().integers(2**53)
        if pool_size is not None:
            pool_size = as_int(pool_size, "pool_size", minimum=2)
        noisy, drifting = as_bool(noisy, "noisy"), as_bool(drifting, "drifting")
        if drifting and strategy == "paper":
            raise ValueError(
                "drifting=True needs strategy 'auto' or 'fast': "
                "the published algorithm cannot move once it has converged"
            )
        max_cost = None if max_cost is None else as_positive(max_cost, "max_cost")
        seed = as_int(seed, "seed", minimum=0)
        return cls(seed, str(strategy), pool_size, noisy, drifting, max_cost)

    def as_arguments(self) -> str:
        """The arguments for a `repr`: the seed, and the options that are not the defaults."""
        defaults = vars(self.checked(0)) | {"seed": None}
        return ", ".join(f"{k}={v!r}" for k, v in vars(self).items() if v != defaults[k])
