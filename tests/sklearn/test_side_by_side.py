"""Whatever `RandomizedSearchCV` takes, `ASOCSearchCV` takes too."""

import numpy as np
import pytest
from hypothesis import example, given, reject
from hypothesis import strategies as st
from scipy import stats
from sklearn.model_selection import KFold, ParameterSampler, RandomizedSearchCV, ShuffleSplit
from stubs import Stub

from asoc_plugins.sklearn import ASOCSearchCV


class Anything(Stub):
    def score(self, X, y):
        return len(repr((self.x, self.value)))


integers = st.integers(-3, 3) | st.integers(-(2**63), 2**63 - 1)
floats = st.floats(allow_nan=False, allow_infinity=False)
sizes = st.sampled_from([0, 5e-324, 1e-9, 1, 1e300])
values = st.none() | st.booleans() | st.integers() | st.floats() | st.tuples(st.integers())
specs = st.one_of(
    st.lists(values, min_size=1, max_size=4),
    st.lists(floats, min_size=1, max_size=4).map(np.array),
    st.builds(range, integers, integers, st.sampled_from([1, -1, 7, 2**60])),
    st.tuples(integers, integers).map(lambda pair: stats.randint(min(pair), max(pair))),
    st.builds(stats.uniform, floats, sizes),
    st.builds(stats.norm, floats, sizes),
    st.tuples(sizes, sizes).map(lambda pair: stats.loguniform(*sorted(pair))),
    st.sampled_from(
        [
            stats.bernoulli(1),
            stats.poisson(1e18),
            stats.zipf(1.05),
            stats.beta(1e-9, 1e-9),
            stats.expon,
            stats.dirichlet([1, 1]),
            stats.uniform([0, 1], 1),
            [10**400, 1, 2.5],
            np.eye(2),
            "ab",
        ]
    ),
)
dicts = st.dictionaries(st.sampled_from(["x", "value"]), specs)
arguments = st.fixed_dictionaries(
    {"n_iter": st.sampled_from([1, 3, 11]), "random_state": st.sampled_from([0, 2**32 - 1])},
    optional={
        "cv": st.sampled_from([2, KFold(2, shuffle=True), ShuffleSplit(1), [([0], [1])]]),
        "scoring": st.sampled_from([Anything.score, {"m": Anything.score, "n": lambda *_: 0}]),
        "refit": st.sampled_from([False, "m", lambda results: 0]),
        "error_score": st.sampled_from(["raise", 0]),
        "return_train_score": st.booleans(),
        "pre_dispatch": st.sampled_from([1, "3*n_jobs"]),
    },
)


def is_drawn_from(spec, value):
    if isinstance(spec, range):
        return type(value) is int and value in spec
    if not hasattr(spec, "rvs"):
        return any(repr(value) == repr(option) for option in spec)
    low, high = spec.support() if hasattr(spec, "support") else (0, 1)
    return not np.any((value < low) | (value > high))


@pytest.mark.filterwarnings("ignore")
@given(dicts | st.lists(dicts, min_size=1, max_size=3), arguments)
@example({"x": stats.randint(1, 2**63 - 1)}, {"n_iter": 11})
@example({"x": stats.uniform(2, 0), "value": stats.randint(2**62, 2**62 + 3)}, {"n_iter": 3})
@example({"x": stats.norm(1e20, 1e-9), "value": "ab"}, {"n_iter": 3})
def test_both_searches_take_the_same_spaces_and_arguments(space, arguments):
    def fitted(kind):
        return kind(Anything(), space, **{"cv": 2} | arguments).fit(np.ones((4, 1)), np.ones(4))

    branches = [space] if isinstance(space, dict) else space
    try:
        for specs in branches:  # A search may never come to a dict that is invalid.
            list(ParameterSampler(specs, 1, random_state=0))
        theirs = fitted(RandomizedSearchCV)
    except (KeyError, OverflowError, TypeError, ValueError):
        reject()
    ours = fitted(ASOCSearchCV)
    candidates = ours.cv_results_["params"]
    assert len(candidates) >= len(set(map(repr, theirs.cv_results_["params"]))) // 2
    assert {k for k in theirs.cv_results_ if not k.startswith("param_")} <= ours.cv_results_.keys()
    assert hasattr(ours, "best_estimator_") == hasattr(theirs, "best_estimator_")
    for candidate in candidates:
        assert any(
            specs.keys() == candidate.keys()
            and all(is_drawn_from(specs[name], value) for name, value in candidate.items())
            for specs in branches
        )
