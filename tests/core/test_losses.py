"""What counts as a loss."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

from asoc_plugins import ASOC, minimize

LINE = [(0, 1)]


@pytest.mark.parametrize("wrap", [lambda a: a, list, lambda a: a[:, None]])
def test_masked_losses_are_failures(wrap):
    def objective(points):
        return wrap(np.ma.masked_where(points[:, 0] > 0.5, 2 - points[:, 0]))

    result = minimize(objective, LINE, 30, seed=0, vectorized=True)
    assert result.fun == 2 - result.x[0] >= 1.5


@pytest.mark.parametrize(
    "loss", [np.ma.masked, np.ma.array([3.0], mask=True), np.ma.array([1, 2], mask=[0, 1])]
)
def test_one_masked_loss_is_a_failure(loss):
    optimizer = ASOC(LINE)
    optimizer.tell([0.5], loss)
    assert optimizer.pareto_front == ()


def test_a_masked_constraint_is_violated_and_a_masked_point_is_refused():
    optimizer = ASOC(LINE)
    optimizer.tell([0.5], 1, constraints=np.ma.array([-1.0], mask=True))
    assert optimizer.best.constraints == (math.inf,)
    with pytest.raises(ValueError, match="must be finite"):
        optimizer.tell(np.ma.array([0.2], mask=True), 0)


def test_a_data_frame_is_read_by_its_rows_and_not_its_labels():
    optimizer = ASOC(LINE)
    optimizer.tell_many(pd.DataFrame([[0.2], [0.7]]), pd.DataFrame([[5, 8], [6, 7]]))
    assert [(o.point[0], o.loss) for o in optimizer.pareto_front] == [(0.2, (5, 8)), (0.7, (6, 7))]


@pytest.mark.parametrize(
    "loss",
    [
        memoryview(b"1"),
        bytearray(b"12"),
        np.timedelta64(5, "ns"),
        np.array([5], dtype="datetime64[ns]"),
        np.array(["1"]),
        np.zeros(1, dtype=[("loss", float)]),
        pd.DataFrame([[3.0, 4.0]]),
        {0: 5.0},
        {1.0, 2.0},
        1j,
    ],
    ids=lambda loss: type(loss).__name__,
)
def test_what_is_not_certainly_a_loss_is_refused(loss):
    optimizer = ASOC(LINE)
    with pytest.raises(TypeError, match="loss"):
        optimizer.tell([0.5], loss)
    assert optimizer.pareto_front == ()


@pytest.mark.parametrize("loss", [np.zeros(256), itertools.repeat(0.0)])
def test_too_many_objectives_are_refused(loss):
    with pytest.raises(ValueError, match=r"loss .* limit of"):
        ASOC(LINE).tell([0.5], loss)
