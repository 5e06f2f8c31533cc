"""A pipeline's leading steps that are not searched are fitted once for each fold."""

import gc
import threading
import weakref
from typing import ClassVar

import joblib
import numpy as np
import pandas as pd
import pytest
from random_search import assert_same_table, random_search_like
from scipy.stats import loguniform
from simulation import SimulatedProcesses
from sklearn import config_context
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_diabetes
from sklearn.decomposition import PCA, KernelPCA
from sklearn.exceptions import FitFailedWarning
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import Lasso, LogisticRegression, Ridge
from sklearn.metrics import get_scorer, make_scorer
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    MinMaxScaler,
    OneHotEncoder,
    StandardScaler,
    TargetEncoder,
)
from stubs import Writes

from asoc_plugins.sklearn import ASOCSearchCV

X, Y = load_diabetes(return_X_y=True)
WEIGHTS = 1.0 + np.arange(len(Y)) % 5
FRAME = pd.DataFrame(X).add_prefix("x").assign(town=[f"t{int(y) // 20}" for y in Y])
ALPHA = {"model__alpha": loguniform(1e-3, 1e3)}
# The fits of a step, with four candidates, three folds and the refit.
ONCE, TWICE, EACH_TIME = 3 + 1, 2 * 3 + 1, 4 * 3 + 1


class Counted(TransformerMixin, BaseEstimator):
    """Changes nothing, and counts its fits."""

    fits: ClassVar = []

    def __init__(self, setting=None):
        self.setting = setting

    def fit(self, x, y=None):
        Counted.fits.append(self)
        self.rows_ = np.shape(x)[0]
        return self

    def transform(self, x):
        return x


def pipeline(*steps, model=None, kind=Pipeline, **options):
    """The `steps`, a counted one, and the model."""
    named = [(f"step{i}", step) for i, step in enumerate(steps)]
    return kind([*named, ("counted", Counted()), ("model", model or Ridge())], **options)


def count_fits(estimator, space=ALPHA, data=(X, Y), params=None, **options):
    """How often the counted step is fitted. The scores must be those of `RandomizedSearchCV`."""
    Counted.fits.clear()
    options = {"scoring": None} | options
    options = {"n_iter": 4, "cv": 3, "random_state": 0, "return_train_score": True} | options
    search = ASOCSearchCV(estimator, space, **options).fit(*data, **params or {})
    count = len(Counted.fits)
    theirs = random_search_like(search).fit(*data, **params or {})
    assert_same_table(search.cv_results_, theirs.cv_results_)
    assert list(search.best_estimator_.named_steps) == list(estimator.named_steps)
    return count


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_the_usual_preparation_of_a_frame(output):
    encoder = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    columns = make_column_transformer((encoder, ["town"]), remainder=StandardScaler())
    with config_context(transform_output=output):
        assert count_fits(pipeline(columns, "passthrough"), data=(FRAME, Y)) == ONCE


@pytest.mark.filterwarnings("ignore:.*(shuffle|random_state).*:FutureWarning")
def test_a_step_whose_fit_transform_differs_from_its_transform():
    encoder = TargetEncoder(target_type="continuous", random_state=0)
    assert count_fits(pipeline(encoder), data=(FRAME[["town"]], Y)) == ONCE


def test_texts_and_several_metrics():
    texts = [f"{town} w{i % 11}" for i, town in enumerate(FRAME["town"])]
    model = pipeline(TfidfVectorizer(), model=LogisticRegression())
    data, space = (texts, np.where(Y > 150, "high", "low")), {"model__C": loguniform(0.1, 10)}
    options = {"scoring": ["roc_auc", "accuracy", "neg_log_loss"], "refit": "neg_log_loss"}
    assert count_fits(model, space, data, **options) == ONCE


def test_a_precomputed_kernel():
    step = KernelPCA(3, kernel="precomputed", eigen_solver="dense")
    assert count_fits(pipeline(step), data=(X @ X.T, Y)) == ONCE


@pytest.mark.parametrize("scoring", ["neg_log_loss", lambda model, x, y: model.score(x, y)])
def test_a_step_that_resamples_only_the_training_rows(scoring):
    imblearn = pytest.importorskip("imblearn")
    steps = StandardScaler(), imblearn.over_sampling.SMOTE(random_state=0)
    model = pipeline(*steps, model=LogisticRegression(), kind=imblearn.pipeline.Pipeline)
    space = {"model__C": loguniform(1e-3, 1)}
    assert count_fits(model, space, (X, Y > 250), scoring=scoring) == ONCE


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_model_and_a_metric_that_write_to_their_input(n_jobs):
    """Arrays this large reach other processes as read-only memory maps."""

    def spoiling_metric(truth, predictions):
        error, truth[:] = np.abs(truth - predictions).mean(), 0
        return -error

    data = np.tile(X, (30, 5)), np.tile(Y, 30)
    params = {"model__sample_weight": np.tile(WEIGHTS, 30)}
    model = Pipeline([("scale", StandardScaler()), ("model", Writes())])
    search = ASOCSearchCV(model, ALPHA, n_iter=3, cv=3, pre_dispatch=1)
    search.set_params(scoring=make_scorer(spoiling_metric), refit=False, n_jobs=n_jobs)
    ours = search.set_params(error_score="raise", random_state=0).fit(*data, **params)
    theirs = random_search_like(ours).fit(*data, **params)
    assert_same_table(ours.cv_results_, theirs.cv_results_)


def test_a_scorer_of_the_users_gets_the_whole_pipeline_and_the_raw_rows():
    def scorer(model, x, y):
        assert list(model.named_steps) == ["step0", "counted", "model"]
        score = model.score(x, y) + (x["town"] == "t3").mean() + model["counted"].rows_
        model["counted"].rows_ = None  # The next candidate must not see this.
        return score

    model = pipeline(make_column_transformer((StandardScaler(), ["x0", "x2"])))
    options = {"scoring": scorer, "error_score": "raise", "return_train_score": False}
    assert count_fits(model, data=(FRAME, Y), **options) == ONCE


def test_each_step_gets_its_own_fit_parameters():
    params = {"step0__sample_weight": WEIGHTS**3, "model__sample_weight": WEIGHTS}
    assert count_fits(pipeline(StandardScaler()), params=params) == ONCE


@pytest.mark.parametrize("weighs_scores", [False, True])
def test_routed_metadata(weighs_scores):
    with config_context(enable_metadata_routing=True):
        scaler = StandardScaler().set_fit_request(sample_weight="to_scale")
        model = pipeline(scaler, model=Ridge().set_fit_request(sample_weight=True))
        scorer = get_scorer("r2").set_score_request(sample_weight=weighs_scores)
        params = {"to_scale": WEIGHTS**3, "sample_weight": WEIGHTS}
        assert count_fits(model, params=params, scoring=scorer) == ONCE


def test_metadata_that_the_whole_pipeline_refuses_is_refused():
    with config_context(enable_metadata_routing=True):
        model = pipeline(StandardScaler(), model=Ridge().set_fit_request(sample_weight=True))
        search = ASOCSearchCV(model, ALPHA, n_iter=2, scoring=lambda *_: 0)
        with pytest.raises(ValueError, match=r"sample_weight.*StandardScaler\.fit"):
            search.set_params(refit=False).fit(X, Y, sample_weight=WEIGHTS)


@pytest.mark.parametrize(
    ("space", "fits"),
    [
        ({"model": [Ridge(), Lasso()]} | ALPHA, ONCE),
        ({"counted__setting": [1, 2]} | ALPHA, TWICE),
        ({"step0": [MinMaxScaler(), "passthrough"]} | ALPHA, TWICE),
        ([ALPHA, {"step0__with_mean": [False]}], TWICE),
        ({"verbose": [False]} | ALPHA, EACH_TIME),
    ],
)
def test_candidates_with_the_same_settings_for_a_step_share_its_output(space, fits):
    assert count_fits(pipeline(StandardScaler()), space) == fits


def test_a_searched_step_in_the_middle():
    model = Pipeline([("counted", Counted()), ("pca", PCA()), ("model", Ridge())])
    assert count_fits(model, {"pca__n_components": range(1, 9)}) == ONCE


class Doubling(Pipeline):
    def fit(self, x, y):
        return super().fit(x, 2 * y)


def test_a_subclass_of_pipeline_fits_in_its_own_way():
    assert count_fits(pipeline(kind=Doubling)) == EACH_TIME


@pytest.mark.parametrize(("kilobytes", "prepared"), [(10, 0), (100, 1), (1000, 3)])
def test_folds_beyond_the_working_memory_are_prepared_each_time(kilobytes, prepared):
    """A prepared fold takes 65 kB. The first that is too large is the last."""
    with config_context(working_memory=kilobytes / 1024):
        count = count_fits(pipeline(StandardScaler()))
    assert count == prepared + (prepared < 3) + 4 * (3 - prepared) + 1


class Locking(Counted):
    def fit(self, x, y=None):
        self.lock_ = threading.Lock()
        return self


@pytest.mark.parametrize("kind", [pd.Series, lambda cells: pd.DataFrame({"a": 1, "b": cells})])
def test_a_step_may_edit_the_lists_in_a_pandas_objects_cells(kind):
    def trim(rows, length=10):
        cells = rows if rows.ndim == 1 else rows["b"]
        for cell in cells:
            del cell[length:]
        return np.array(list(cells))

    steps = FunctionTransformer(lambda x: kind(x.tolist())), FunctionTransformer(trim), Ridge()
    model = Pipeline(list(zip("abc", steps, strict=True)))
    starts = [{"b__kw_args": {"length": length}} for length in (1, 10)]
    space = {"b__kw_args": [each["b__kw_args"] for each in starts]}
    search = ASOCSearchCV(model, space, n_iter=2, cv=3, start_points=starts).fit(X, Y)
    expected = cross_val_score(model, X, Y, cv=3).mean()
    assert search.cv_results_["mean_test_score"][1] == pytest.approx(expected)


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_a_fitted_step_that_cannot_be_pickled_is_fitted_for_each_candidate(monkeypatch, n_jobs):
    SimulatedProcesses(monkeypatch)
    options = {"scoring": lambda model, x, y: model.score(x, y), "n_jobs": n_jobs}
    assert count_fits(pipeline(Locking()), **options) > 4 * 3


@pytest.mark.filterwarnings("ignore:One or more of the .* scores are non-finite")
def test_a_step_that_fails_on_one_fold_is_reported_as_usual():
    spoiled = np.vstack([X[:-1], np.full(10, np.nan)])  # It is in the last fold's test rows.
    search = ASOCSearchCV(pipeline(PCA()), ALPHA, n_iter=2, cv=3, refit=False, error_score=-9)
    with pytest.warns(FitFailedWarning, match="(?s)(?=.*4 fits failed).*2 fits failed"):
        assert search.fit(spoiled, Y).cv_results_["mean_test_score"].tolist() == [-9, -9]


@pytest.mark.parametrize("limit", [{"n_iter": 12, "batch_size": 4}, {"n_iter": None}])
def test_more_workers_than_folds_prepare_each_fold_once(limit):
    Counted.fits.clear()
    search = ASOCSearchCV(pipeline(), ALPHA, cv=3, n_jobs=8, race=True, max_time=600, **limit)
    with joblib.parallel_config("threading"):
        search.set_params(callback=lambda table: len(table["params"]) >= 12).fit(X, Y)
    assert len(Counted.fits) == ONCE


def test_a_search_with_nothing_left_to_score_prepares_nothing():
    search = ASOCSearchCV(pipeline(), ALPHA, n_iter=2, warm_start=True, refit=False).fit(X, Y)
    Counted.fits.clear()
    search.fit(X, Y)
    assert len(Counted.fits) == 1  # To check the best.


def test_the_prepared_rows_are_freed_before_the_refit():
    outputs, alive = [], []

    class Watched(Counted):
        def fit_transform(self, x, y):
            gc.collect()
            alive.append(sum(output() is not None for output in outputs))
            outputs.append(weakref.ref(rows := x + 1))
            return rows

    ASOCSearchCV(pipeline(Watched()), ALPHA, n_iter=2, cv=3).fit(X, Y)
    assert alive == [0, 1, 2, 0]
