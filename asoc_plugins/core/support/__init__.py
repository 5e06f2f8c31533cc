"""Helpers that know nothing of optimisation: array types, input checks and threads."""

from asoc_plugins.core.support.arrays import (
    HUGE,
    Floats,
    GrowingMatrix,
    Indices,
    Keys,
    Mask,
    matched,
    rounded,
)
from asoc_plugins.core.support.checks import (
    MAX_ITEMS,
    as_bool,
    as_constraint_row,
    as_constraints,
    as_cost,
    as_costs,
    as_entries,
    as_finite,
    as_float,
    as_floats,
    as_int,
    as_list,
    as_loss,
    as_losses,
    as_positive,
    check_callable,
    check_objectives,
    is_real_array,
    passes,
)
from asoc_plugins.core.support.threads import arithmetic, one_blas_thread
