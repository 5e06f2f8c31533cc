"""When two options of a `Choice` are the same."""

import itertools
import math
import pickle
import shutil
from dataclasses import dataclass, field
from pathlib import PurePath

import numpy as np
import pytest
from helpers import FIXTURES, run

from asoc_plugins import ASOC, Choice, Float, minimize

QUARTERS = {"c": Choice([0.0, *np.linspace(0, 1, 5)]), "x": Float(0, 1)}


@dataclass(frozen=True)
class Scaler:
    factor: float = field(compare=False)


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ([0.5, np.float64(0.5), np.float32(0.5)], 1),
        (["a", np.str_("a")], 1),
        ([(math.nan,), (float("nan"),)], 1),
        ([{"a": 1, "b": 2}, {"b": 2, "a": 1}], 1),
        ([PurePath("a"), PurePath("a")], 1),
        ([Scaler(2), Scaler(2)], 1),
        ([np.arange(3), np.arange(3)], 1),
        ([Scaler(2), Scaler(3)], 2),
        ([(1,), (1.0,), (True,), [1]], 4),
        ([np.arange(3), np.arange(3.0)], 2),
        ([object(), object(), len, max], 4),
    ],
)
def test_options_are_the_same_if_type_and_contents_are(options, count):
    choice = Choice(options)
    assert len(choice.options) == len(pickle.loads(pickle.dumps(choice)).options) == count
    for option in choice.options:
        optimizer = ASOC({"c": choice})
        optimizer.tell({"c": option}, 0)
        assert optimizer.best.point["c"] is option


def test_a_saved_choice_loads_as_the_value_that_was_told(tmp_path):
    optimizer = ASOC(QUARTERS)
    optimizer.tell({"c": 0.25}, 0)
    optimizer.save(tmp_path / "state.json")
    assert ASOC.load(tmp_path / "state.json").best.point == {"c": 0.25}


def test_a_told_value_may_equal_one_option_but_not_several():
    optimizer = ASOC({"c": Choice([1, 1.0, 2])})
    optimizer.tell({"c": 2.0}, 0)
    assert repr(optimizer.best.point["c"]) == "2"
    with pytest.raises(ValueError, match="got True, which equals several"):
        optimizer.tell({"c": True}, -1)


def test_a_checkpoint_with_options_of_another_type_is_refused(tmp_path):
    minimize(len, {"c": Choice([1, 2])}, 1, checkpoint=tmp_path / "run.json")
    with pytest.raises(ValueError, match="another space"):
        minimize(len, {"c": Choice([1.0, 2.0])}, 2, checkpoint=tmp_path / "run.json")


@pytest.mark.parametrize("options", [range(10**9), itertools.count()])
def test_endless_options_are_refused(options):
    with pytest.raises(ValueError, match=r"options .* limit of 10,000,000"):
        Choice(options)


@pytest.mark.parametrize(
    "name",
    [
        "auto-repeated-option.json",
        "fast-repeated-option.json",
        pytest.param(
            "repeated-option.pickle",
            marks=pytest.mark.skipif(np.__version__ < "2", reason="written with NumPy 2"),
        ),
    ],
)
def test_a_file_that_holds_one_option_twice_opens_with_its_values(name):
    def loss(point):
        return abs(point["c"] - 0.25) + point["x"]

    path = FIXTURES / "v2" / name
    optimizer = ASOC.load(path) if path.suffix == ".json" else pickle.loads(path.read_bytes())
    assert optimizer.best.point["c"] == 0.25
    run(optimizer, loss, 15)
    assert all(result.loss == loss(result.point) for result in optimizer.pool)


def test_a_checkpoint_that_took_two_options_for_one_resumes_with_both(tmp_path):
    path, seen = shutil.copy(FIXTURES / "v2" / "dropped-option.json", tmp_path), []
    space = {"c": Choice([(1,), (1.0,), (2,)])}
    losses = {"(1,)": 1, "(2,)": 2, "(1.0,)": 5}
    result = minimize(
        lambda p: seen.append(p["c"]) or losses[repr(p["c"])], space, 3, checkpoint=path
    )
    assert repr((seen, result.x, result.nfev)) == "([(1,), (1.0,)], {'c': (1,)}, 3)"
