"""Leave out of a model the parameters for whose effect the results give no evidence."""

import numpy as np

from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats, Mask
from asoc_plugins.core.surrogate import Kernel, Posterior, Sample, fit

STEPS, TRIAL_STEPS = 40, 8  # Gradient steps for a fit, and for a trial without one parameter.
EVIDENCE = 2.0  # A parameter stays if the log marginal likelihood falls by this much without it.
MAX_TRIALS = 40  # With more parameters than this, they are tried in groups.


def fit_sparsely(space: Space, sample: Sample) -> tuple[Posterior, Mask]:
    """A model, and the columns that it uses. It must be given zero in each of the others.

    This is backward elimination. A search moves idle parameters along with those that matter, and
    a model of them all would give the idle ones some of the credit. The evidence comes from the
    ranks of the values, since any parameter can be made to explain one or two outliers.
    """

    def fitted(values: Floats, is_used: Mask, kernel: Kernel, steps: int) -> Posterior:
        coordinates = np.where(is_used, sample.coordinates, 0)
        return fit(
            space, sample._replace(coordinates=coordinates, values=values), kernel, steps=steps
        )

    ordered = np.sort(sample.values)
    ranks = (
        ordered.searchsorted(sample.values) + ordered.searchsorted(sample.values, "right")
    ) / 2
    initial, is_used = (
        Kernel.initial(space, noisy=True, plain=True),
        np.ones(len(space), dtype=bool),
    )
    model = fitted(ranks, is_used, initial, STEPS)
    scales = np.r_[model.kernel.transform, model.kernel.choice_scales[:-1]]
    columns = np.r_[space.numbers, space.choices][np.argsort(scales, kind="stable")]
    for group in np.array_split(columns, min(len(columns), MAX_TRIALS)):
        fewer = is_used & ~np.isin(np.arange(len(space)), group)
        trial = fitted(ranks, fewer, model.next_kernel, TRIAL_STEPS)
        if trial.process.log_likelihood() > model.process.log_likelihood() - EVIDENCE:
            model, is_used = trial, fewer
    return fitted(sample.values, is_used, initial, STEPS), is_used
