"""Whether a summary tells a gain from luck, remarks on ties, and names the metric."""

from functools import partial

import numpy as np
import optuna
import pytest
from helpers import bowl
from sklearn.base import BaseEstimator
from sklearn.datasets import load_diabetes, make_classification
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import f1_score, make_scorer
from sklearn.model_selection import GridSearchCV, PredefinedSplit, RepeatedKFold, ShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier

from asoc_plugins import Float, minimize, summarize
from asoc_plugins.sklearn import ASOCSearchCV

RARE = make_classification(200, 5, weights=[0.9], class_sep=0.1, flip_y=0, random_state=0)


class Row(BaseEstimator):
    def __init__(self, row=0):
        self.row = row

    def fit(self, X, y=None):
        return self


def searched(scores, cv=None):
    """A search in which each candidate has the next row of scores, a column for each fold."""
    left, folds = iter(scores.ravel()), np.arange(scores.shape[1])
    search = GridSearchCV(Row(), {"row": range(len(scores))}, scoring=lambda *_: next(left))
    return search.set_params(cv=cv or PredefinedSplit(folds)).fit(folds[:, None])


def noise(seed, folds=5):
    """Nine candidates that are equally good, on folds that differ much in difficulty."""
    rng = np.random.default_rng(seed)
    return rng.normal(0, 0.01, (9, folds)) + rng.normal(0, 1, folds)


def test_the_best_of_equals_is_seldom_a_clear_gain_and_a_real_lead_is():
    assert sum(summarize(searched(noise(seed))).is_gain_clear for seed in range(40)) <= 2
    lucky, led = (summarize(searched(noise(1) + lead * np.eye(9)[:, [4]])) for lead in (0, 0.06))
    assert (lucky.is_gain_clear, led.is_gain_clear) == (False, True)
    assert "The gain may be luck." in str(lucky)
    assert "Among 9 candidates, a clear gain is one above" in str(lucky)
    assert "The gain is more than luck" in str(led)


def test_folds_that_test_the_same_rows_again_are_no_more_evidence():
    scores = noise(0, 40) + 0.01 * np.eye(9)[:, [4]]
    assert summarize(searched(scores)).is_gain_clear
    for cv in (
        RepeatedKFold(n_splits=2, n_repeats=20),
        list(RepeatedKFold(n_splits=2, n_repeats=20).split(np.arange(40))),
        ShuffleSplit(40, test_size=0.5),
        ShuffleSplit(40, train_size=0.5),
        ShuffleSplit(40, train_size=5, test_size=5),
    ):
        assert summarize(searched(scores, cv)).is_gain_clear is False


@pytest.mark.parametrize("sizes", [[50, 50, 50], [51, 50, 50]])
def test_one_more_row_on_each_fold_is_no_clear_gain_though_the_folds_agree(sizes):
    right = np.tile([45, 44, 46], (8, 1))
    assert summarize(searched((right + np.eye(8)[:, [4]]) / sizes)).is_gain_clear is False
    assert summarize(searched((right[:2] + np.array([[-9], [0]])) / sizes)).is_gain_clear


def test_neither_rounding_nor_a_constant_model_is_a_clear_gain():
    assert (
        summarize(searched(noise(0)[[0] * 9] + 1e-13 * np.eye(9)[:, [4]])).is_gain_clear is False
    )
    space = {"max_depth": [None, 1], "ccp_alpha": [0.0, 0.1, 0.2, 0.3]}
    search = GridSearchCV(DecisionTreeClassifier(random_state=0), space).fit(*RARE)
    assert "as a constant model would" in str(summary := summarize(search))
    assert summary.is_gain_clear is False
    search.set_params(param_grid={"max_depth": range(1, 8)})
    assert summarize(search.fit(RARE[0], (RARE[0][:, :2] > 0).all(axis=1))).is_gain_clear


def test_without_folds_nothing_tells_the_noise():
    summary = summarize(minimize(bowl, [(0, 1)] * 2, 9, seed=0))
    assert summary.is_gain_clear is None
    assert "Cannot tell whether the gain is luck" in str(summary)
    assert summarize(searched(noise(0, 2)[:, :1], [([0], [0])])).is_gain_clear is None
    assert summarize(searched(noise(0, 2) + np.eye(9)[:, [4]])).is_gain_clear is None
    assert summarize(searched(noise(0) + np.eye(9)[:, [0]])).is_gain_clear is False


def test_a_checkpoint_tells_the_same_as_its_search(tmp_path):
    data, cv = (
        load_diabetes(return_X_y=True),
        RepeatedKFold(n_splits=4, n_repeats=2, random_state=0),
    )
    search = ASOCSearchCV(Ridge(100), {"alpha": Float(0.01, 100, log=True)}, n_iter=6, cv=cv)
    search.set_params(checkpoint=tmp_path / "s", race=True, random_state=0).fit(*data)
    fitted, stored = summarize(search), summarize(tmp_path / "s")
    assert (fitted.is_gain_clear, str(stored)) == (True, str(fitted))


def test_a_study_with_the_folds_scores_in_its_trials_tells_luck():
    study, table = optuna.create_study(direction="maximize"), searched(noise(1)).cv_results_
    for row, mean in enumerate(table["mean_test_score"]):  # As `OptunaSearchCV` stores them.
        attrs = {key: column[row] for key, column in table.items() if key.startswith("split")}
        study.enqueue_trial({"row": row}, attrs)
        study.optimize(lambda trial, mean=mean: mean + 0 * trial.suggest_int("row", 0, 8), 1)
    assert summarize(study).is_gain_clear is False


@pytest.mark.parametrize("race", [False, True])
def test_it_says_when_most_candidates_tie(race):
    space = {"C": Float(1e-4, 1, log=True)}
    search = ASOCSearchCV(
        LogisticRegression(), space, n_iter=8, race=race, scoring=None, random_state=0
    )
    report = str(summarize(search.fit(*RARE)))
    assert "8 of 8 candidates have the same score, 0.905." in report
    assert '"neg_log_loss"' in report
    assert "Ties" not in str(summarize(search.set_params(scoring="neg_log_loss").fit(*RARE)))


def test_a_winner_that_refit_chose_is_not_passed_off_as_the_highest_score():
    search = GridSearchCV(Ridge(), {"alpha": [0.1, 1, 10]}, refit=lambda _: 2)
    summary = summarize(search.fit(*load_diabetes(return_X_y=True)))
    highest = search.cv_results_["mean_test_score"].max()
    assert f"which the search chose although another had {highest:.4g}" in str(summary)
    assert "None: nothing has beaten the first evaluation." in str(summary)
    assert summary.is_gain_clear is False


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning")
def test_the_error_score_of_another_search_is_a_failure_and_no_gain():
    search = GridSearchCV(Ridge(), {"alpha": [0.1, 1, -1]}, error_score=0, refit=False)
    search.set_params(scoring="neg_mean_squared_error").fit(*load_diabetes(return_X_y=True))
    summary = summarize(search)
    assert "2 finished, 0 stopped early, 1 failed" in str(summary)
    assert summary.is_gain_clear is False


def own_metric(model, x, y):
    return 0.5


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({}, "accuracy"),
        ({"scoring": "roc_auc"}, "roc_auc"),
        ({"scoring": ["accuracy", "roc_auc"], "refit": "roc_auc"}, "roc_auc"),
        ({"scoring": make_scorer(f1_score, zero_division=0)}, "f1_score"),
        ({"scoring": own_metric}, "own_metric"),
        ({"scoring": partial(own_metric)}, "own_metric"),
        ({"scoring": lambda *_: 0.5}, "a custom scorer"),
        ({"scoring": make_scorer(lambda *_: 0.5)}, "a custom scorer"),
        ({"scoring": make_scorer(partial(f1_score, zero_division=0))}, "f1_score"),
    ],
)
def test_the_metric_is_named(options, name, tmp_path):
    model, space = make_pipeline(LogisticRegression()), {"logisticregression__C": [1, 2]}
    ours = ASOCSearchCV(model, space, n_iter=2, cv=2, checkpoint=tmp_path / "s")
    ours.set_params(**{"scoring": None} | options)
    for source in (
        GridSearchCV(model, space, cv=2, **options).fit(*RARE),
        ours.fit(*RARE),
        ours.checkpoint,
    ):
        assert str(summarize(source)).splitlines()[0].split(maxsplit=1) == ["Metric", name]
