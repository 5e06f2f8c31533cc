"""`prior=`: earlier studies and guesses, in every front end."""

import copy
import math
import pickle

import nevergrad as ng
import numpy as np
import optuna
import pytest
from helpers import STRATEGIES, bowl, floats, optimized, params, run
from optuna.samplers import RandomSampler
from scipy.stats import uniform
from sklearn.base import BaseEstimator, clone
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    GridSearchCV,
    HalvingRandomSearchCV,
    RandomizedSearchCV,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from asoc_plugins import ASOC, Choice, Float, Int, minimize
from asoc_plugins.nevergrad import ParametrizedASOC
from asoc_plugins.optuna import ASOCPruner, ASOCSampler, to_study
from asoc_plugins.sklearn import ASOCSearchCV

NAMES = "x0", "x1", "x2"
SPACE = dict.fromkeys(NAMES, Float(0, 1))
DATA = np.zeros((60, 1)), np.zeros(60)


def loss(point, optimum=0.15):
    return bowl([point[name] for name in NAMES], optimum)


class Bowl(BaseEstimator):
    def __init__(self, x0=0.9, x1=0.9, x2=0.9, kind="a"):
        self.x0, self.x1, self.x2, self.kind = x0, x1, x2, kind

    def fit(self, X, y=None):
        return self

    def score(self, X, y=None):
        return -loss(vars(self))


def with_core(prior, count, seed=0):
    return minimize(loss, SPACE, count, seed=seed, prior=prior)


def with_optuna(prior, count, seed=0):
    return optimized(
        lambda t: bowl(floats(t), 0.15), count, sampler=ASOCSampler(seed=seed, prior=prior)
    )


def with_sklearn(prior, count, seed=0):
    return ASOCSearchCV(Bowl(), SPACE, n_iter=count, cv=2, random_state=seed, prior=prior).fit(
        *DATA
    )


def with_nevergrad(prior, count, seed=0):
    leaves = {name: ng.p.Scalar(lower=0, upper=1) for name in NAMES[:2]}
    parametrization = ng.p.Instrumentation(**leaves, x2=ng.p.Log(lower=0.01, upper=1))
    parametrization.random_state.seed(seed)
    optimizer = ParametrizedASOC(prior=prior)(parametrization, budget=count)
    optimizer.minimize(lambda **point: loss(point))
    return optimizer


def points_of(result):
    return params(to_study(result))


FRONT_ENDS = [with_core, with_optuna, with_sklearn, with_nevergrad]
each_front_end = pytest.mark.parametrize("search", FRONT_ENDS)


@pytest.fixture(scope="module")
def earlier():
    """It has another direction, scale and offset, one more parameter, and failed trials."""

    def objective(trial):
        value = 7 - 1000 * bowl(floats(trial), 0.2) - trial.suggest_float("extra", 0, 1)
        return math.nan if trial.number % 9 == 8 else value

    return optimized(objective, 60, sampler=RandomSampler(0), direction="maximize")


@each_front_end
def test_an_earlier_study_leads_to_the_optimum_and_is_never_a_result(search, earlier):
    points = points_of(search(earlier, 6))
    assert len(points) == 6
    assert loss(points[0]) < 0.1
    assert min(map(loss, points)) < 0.05  # The centre has 0.37.


SKLEARN_SEARCHES = [
    GridSearchCV(Bowl(), dict.fromkeys(NAMES, (0.1, 0.5, 0.9)), cv=2),
    RandomizedSearchCV(Bowl(), dict.fromkeys(NAMES, uniform()), n_iter=60, cv=2, random_state=0),
    HalvingRandomSearchCV(
        Bowl(), dict.fromkeys(NAMES, uniform()), n_candidates=60, cv=2, random_state=0
    ),
]


@pytest.mark.parametrize(
    "make",
    [
        *(lambda search=search: search(None, 20) for search in FRONT_ENDS),
        *(lambda search=search: clone(search).fit(*DATA) for search in SKLEARN_SEARCHES),
        lambda: with_core(None, 20).optimizer,
    ],
)
def test_every_kind_of_source_is_read(make):
    assert loss(ASOC(SPACE, seed=0, prior=make()).ask()) < 0.1


@each_front_end
def test_a_guess_is_tried_first_and_may_be_partial(search):
    first, second, *_ = points_of(
        search([{"x2": 0.25}, {"x0": 0.125, "x1": 7.5, "x2": 0.5, "other": 1}], 3)
    )
    assert first["x2"] == pytest.approx(0.25)
    assert (second["x0"], second["x1"]) == pytest.approx((0.125, 1), abs=0.006)


def test_a_good_guess_is_followed_up_nearby():
    def rugged(x):
        return float(np.sum(np.abs(x - 0.2) ** 1.5))

    guess = np.full(6, 0.26)
    found = [minimize(rugged, [(0, 1)] * 6, 15, seed=seed, prior=guess).fun for seed in range(5)]
    assert np.median(found) < 0.7 * rugged(guess)


@pytest.mark.parametrize("kind", ["guess", "study"])
def test_a_misleading_prior_is_left_behind(kind):
    prior = dict.fromkeys(NAMES, 0.95)
    prior = prior if kind == "guess" else minimize(lambda p: -loss(p), SPACE, 30, seed=0)
    assert np.median([with_core(prior, 25, seed).fun for seed in range(3)]) < 1e-3


def test_the_useful_study_is_found_among_many(earlier):
    others = [
        minimize(lambda p, at=at: loss(p, at), SPACE, 12, seed=0) for at in np.linspace(0.6, 1, 5)
    ]
    assert with_core([*others, earlier], 16).fun < 0.01


def test_ranges_options_and_kinds_need_not_match():
    old = {
        "k": Float(1, 100),
        "c": Choice(["a", "b", "gone"]),
        "size": [1, 2, 4],
        "old": Int(0, 1),
    }
    prior = minimize(
        lambda p: abs(p["k"] - 7.2) + 9 * (p["c"] != "b") + p["size"], old, 60, seed=0
    )
    new = {
        "k": Int(5, 20, log=True),
        "c": Choice(["new", "b"]),
        "size": [2, 8, 32],
        "x": Float(0, 1),
    }
    assert ASOC(new, seed=0, prior=prior).ask() == {"k": 7, "c": "b", "size": 2, "x": 0.5}


def test_a_guess_picks_the_dict_that_suits_it():
    spaces = [
        {"kind": ["a"], "x0": Float(0, 1)},
        {"kind": ["b"], "x1": Float(0, 1), "x2": Float(0, 1)},
    ]
    search = ASOCSearchCV(Bowl(), spaces, n_iter=6, cv=2, prior={"x1": 0.5}).fit(*DATA)
    assert search.cv_results_["params"][0] == {"kind": "b", "x1": 0.5, "x2": 0.9}


def test_a_guess_is_tried_in_a_study_that_is_resumed():
    study = with_optuna(None, 12)
    study.sampler = ASOCSampler(seed=0, prior={"x0": 0.777})
    study.optimize(lambda trial: bowl(floats(trial)), 2)
    assert [point["x0"] == 0.777 for point in params(study)[12:]] == [True, False]


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("objectives", [1, 2])
def test_it_chooses_the_first_points_of_any_kind_of_search(earlier, strategy, objectives):
    options = {"strategy": strategy, "noisy": True, "feasible": lambda point: point["x0"] > 0.1}
    optimizer = ASOC(SPACE, seed=0, prior=[earlier, {"x0": 0.5}, {"x0": 0.05}], **options)
    for batch in range(3):
        points = optimizer.ask(4)
        assert all(point["x0"] > 0.1 for point in points)
        if batch == 0:
            assert points[0]["x0"] == 0.5
            assert max(map(loss, points[1:])) < 0.37
        for point in points:
            optimizer.tell(
                point, [loss(point), point["x1"]][:objectives], constraints=[point["x2"] - 0.5]
            )


def test_the_pruner_never_sees_its_curves():
    def objective(trial, shift):
        loss = bowl(floats(trial)) + shift
        for step in range(20):
            trial.report(loss + math.exp(-step), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return loss

    earlier = optimized(lambda trial: objective(trial, 0), 25, pruner=ASOCPruner())
    sampler = ASOCSampler(seed=0, prior=earlier)
    study = optimized(lambda trial: objective(trial, 5), 6, sampler=sampler, pruner=ASOCPruner())
    assert 5 <= study.best_value < 5.01


@pytest.mark.parametrize("told", [0, 2, 9])
def test_it_survives_saving_and_pickling_without_its_source(earlier, tmp_path, told):
    optimizer = ASOC(SPACE, seed=0, prior=[earlier, {"x0": np.float32(0.5)}])
    run(optimizer, loss, told)
    optimizer.save(tmp_path / "state.json")
    pickled = pickle.dumps(optimizer)
    assert b"optuna" not in pickled
    twins = ASOC.load(tmp_path / "state.json"), pickle.loads(pickled)
    assert [run(twin, loss, 4) for twin in twins] == [run(optimizer, loss, 4)] * 2


def test_a_sampler_and_a_nevergrad_optimizer_keep_it_when_pickled(earlier):
    sampler = pickle.loads(pickle.dumps(ASOCSampler(seed=0, prior=earlier)))
    for _ in range(2):  # The second study makes it start afresh.
        assert optimized(lambda t: bowl(floats(t), 0.15), 1, sampler=sampler).best_value < 0.1
    configured = ParametrizedASOC(prior=[0.25, -3])
    assert repr(configured) == "ParametrizedASOC(prior=...)"
    assert pickle.loads(pickle.dumps(configured(2))).ask().value.tolist() == [0.25, -3]


def test_a_search_keeps_it_when_cloned_pickled_or_nested():
    prior = with_sklearn(None, 20)
    search = ASOCSearchCV(Bowl(), SPACE, n_iter=1, cv=2, prior=prior)
    for twin in clone(clone(search)), pickle.loads(pickle.dumps(search)), copy.deepcopy(search):
        assert twin.fit(*DATA).best_params_ == prior.best_params_
    assert cross_val_score(search, *DATA, cv=2).tolist() == [prior.best_score_] * 2
    assert search.prior is prior


def test_a_large_study_is_cut_to_a_small_copy():
    large = minimize(loss, SPACE, 3000, seed=0, strategy="fast")
    optimizer = ASOC(SPACE, prior=large)
    assert len(pickle.dumps(optimizer)) < 20_000
    assert optimizer.ask() == large.x


@pytest.mark.parametrize("search", [with_core, with_sklearn, with_nevergrad])
@pytest.mark.parametrize(
    ("prior", "error", "message"),
    [
        ([], ValueError, "prior has nothing to learn from: it is empty"),
        (ASOC(SPACE), ValueError, "no evaluation in it has succeeded"),
        (ASOCSearchCV(Bowl(), SPACE), ValueError, "prior cannot be read: .* not fitted"),
        ("study.db", TypeError, "prior must be a point.*'study.db', which is not a file"),
        ([{"x0": 0.5}] * 101, ValueError, "prior has 101 guesses, above the limit of 100"),
    ],
)
def test_a_prior_with_nothing_usable_is_refused(search, prior, error, message):
    with pytest.raises(error, match=message):
        search(prior, 1)


@pytest.mark.parametrize("search", [with_core, with_sklearn, with_nevergrad])
@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"y": 1}, r"prior has the parameters \['y'\], but the space has \['x0'"),
        ({"x0": "text"}, r"prior has no value of \['x0'\]"),
        ([{"x0": 0.5}, {"y": 1}], r"prior has the parameters \['y'\].* no effect"),
    ],
)
def test_a_prior_of_which_nothing_matches_gives_a_warning(search, prior, message):
    with pytest.warns(UserWarning, match=message):
        search(prior, 3)
    with pytest.raises(ValueError, match=message):  # Warnings are errors here.
        search(prior, 1)


def test_optuna_warns_once_of_a_prior_that_matches_nothing():
    with pytest.warns(
        UserWarning, match=r"prior has the parameters \['y'\].* no effect"
    ) as caught:
        study = with_optuna({"y": 1}, 6)
    assert (len(caught), params(study)) == (1, params(with_optuna(None, 6)))


@pytest.mark.parametrize("seed", range(2))
def test_the_search_follows_an_optimum_that_has_moved_a_little(seed):
    def loss(point, best_rate=0.02):
        return np.log10(point["rate"] / best_rate) ** 2 / 10 + 1 / point["depth"]

    space = {"rate": Float(1e-4, 1, log=True), "depth": Int(1, 8), "idle": Float(0, 0.5)}
    earlier = minimize(lambda point: loss(point, 0.03), space, 40, seed=seed)
    result = minimize(loss, space, 30, prior=earlier, seed=seed)
    assert result.x["rate"] == pytest.approx(0.02, rel=0.2)


def test_a_name_that_the_estimator_has_is_given_to_no_other_step():
    model = make_pipeline(SelectFromModel(LogisticRegression()), SVC())
    space = {"selectfrommodel__estimator__C": Float(0.01, 1000, log=True)}
    search = ASOCSearchCV(model, space, n_iter=2, cv=2, prior={"svc__C": 777.0}, random_state=0)
    with pytest.warns(UserWarning, match="has no effect"):
        search.fit(np.arange(16.0).reshape(8, 2) / 9, [0, 1] * 4)
    assert 777 not in search.cv_results_["param_selectfrommodel__estimator__C"].round()
