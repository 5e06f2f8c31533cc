"""`asoc_plugins.plot`, and Optuna's own pictures of an ASOC study."""

import io
import json
import math
import warnings
from wsgiref.util import setup_testing_defaults

import matplotlib
import nevergrad as ng
import numpy as np
import pytest
from helpers import MIXED, bowl, mixed_loss, optimized, run
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy.stats import loguniform
from sklearn.datasets import load_iris
from sklearn.svm import SVC

from asoc_plugins import ASOC, Float, minimize, plot
from asoc_plugins.nevergrad import ParametrizedASOC
from asoc_plugins.sklearn import ASOCSearchCV

matplotlib.use("agg")


@pytest.fixture
def ax():
    axes = Figure().subplots()
    yield axes
    axes.figure.savefig(io.BytesIO(), format="png")


def dots(ax):
    return {each.get_label(): each.get_offsets().tolist() for each in ax.collections}


def test_progress_shows_the_least_feasible_loss_so_far(ax):
    optimizer = ASOC([(0, 1)])
    losses, limits = [math.nan, 5, 1, math.inf, 3, 4], [0, 0, 1, 0, 0, 0]
    optimizer.tell_many(optimizer.ask(6), losses, constraints=limits)
    assert plot.progress(optimizer, ax=ax) is ax
    assert dots(ax) == {"Result": [[2, 5], [5, 3], [6, 4]], "Infeasible": [[3, 1]]}
    assert ax.lines[0].get_ydata().tolist()[1:] == [5, 5, 5, 3, 3]


def test_progress_starts_over_at_a_change(ax):
    optimizer = ASOC([(0, 1)], drifting=True)
    optimizer.tell_many([[0], [1], [0], [0.5]], [1, 2, 9, 7])
    assert plot.progress(optimizer, ax=ax).lines[0].get_ydata().tolist() == [1, 1, 9, 7]


def test_progress_shows_the_front_of_several_objectives(ax):
    result = minimize(lambda x: [bowl(x, 0), bowl(x, 1)], [(0, 1)] * 2, 15, seed=0)
    assert dots(plot.progress(result, ax=ax))["Pareto front"] == result.fun.tolist()


def test_the_pool_marks_infeasible_results(ax):
    optimizer = ASOC([(0, 1)] * 2)
    optimizer.tell_many([[0, 0], [0.5, 0.5], [1, 0.75]], [0, 1, 2], constraints=[1, 0, 0])
    drawn = dots(plot.pool(optimizer, 0, 1, ax=ax))
    assert (drawn["Infeasible"], drawn["Result"]) == ([[0, 0]], [[0.5, 0.5], [1, 0.75]])


def test_the_colour_bar_tells_close_losses_apart(ax):
    optimizer = ASOC([(0, 1)] * 2)
    optimizer.tell_many([[0, 0], [0.5, 0.5], [1, 0.75]], [1.4142, 1.4146, 1.415])
    figure = plot.pool(optimizer, 0, 1, ax=ax).figure
    labels = [label.get_text() for label in figure.axes[-1].get_yticklabels()]
    assert labels[:3] == ["1.4142", "1.4143", "1.4144"]


def test_the_pool_of_a_host_follows_its_options_and_its_drift(ax):
    parametrization = ng.p.Array(shape=(2,)).set_bounds(-3, 3)
    parametrization.random_state.seed(0)
    optimizer = ParametrizedASOC(drifting=True, pool_size=15)(parametrization)
    for count in range(80):
        candidate = optimizer.ask()
        loss = bowl(candidate.value, -1) if count < 30 else 50 + bowl(candidate.value, 1)
        optimizer.tell(candidate, loss)
    drawn = dots(plot.pool(optimizer, 0, 1, ax=ax))
    assert len(drawn["Pool"]) == 15
    assert drawn["Pool's best"][0] == pytest.approx([1, 1], abs=0.05)


def test_the_pool_and_its_gaussian_are_in_the_parameters_own_units(ax):
    optimizer = ASOC(MIXED, seed=0)
    run(optimizer, mixed_loss, 30)
    plot.pool(optimizer, "rate", "shift", ax=ax)
    assert dots(ax)["Pool"] == [[o.point["rate"], o.point["shift"]] for o in optimizer.pool]
    model, (rates, shifts) = optimizer.model, ax.lines[0].get_data()
    places = [model.names.index("rate"), model.names.index("shift")]
    offsets = np.column_stack([np.log(rates), shifts]) - model.mean[places]
    precision = np.linalg.inv(model.covariance[np.ix_(places, places)])
    assert ((offsets @ precision) * offsets).sum(axis=1) == pytest.approx(1)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "linear")


@pytest.mark.parametrize("strategy", ["auto", "fast", "paper"])
def test_an_empty_search_is_drawn_on_a_new_figure(strategy):
    optimizer = ASOC([(0, 1)] * 3, strategy=strategy)
    first, second = plot.progress(optimizer), plot.pool(optimizer, 0, 2)
    assert (second.get_xlabel(), second.get_ylabel()) == ("x[0]", "x[2]")
    assert first.figure is not second.figure
    pyplot.close("all")


def test_a_name_is_text_and_not_a_formula(ax):
    optimizer = ASOC({r"$\nope{$": Float(0, 1), "b": Float(0, 1)})
    assert plot.pool(optimizer, 0, 1, ax=ax).get_xlabel() == r"$\nope{$"


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((ASOC(MIXED), "layers", "rate"), ValueError, "x must be one of the numeric parameters"),
        ((ASOC(MIXED), "rate", 9), ValueError, "y must be one of"),
        ((ASOC(MIXED), "rate", 0), ValueError, "both 'rate'"),
        (("study", 0, 1), TypeError, "optimizer must be an ASOC"),
    ],
)
def test_bad_arguments_are_refused_before_a_figure_is_made(arguments, error, message):
    with pytest.raises(error, match=message):
        plot.pool(*arguments)
    assert not pyplot.get_fignums()


def conditional(trial):
    loss = trial.suggest_float("x", -1, 1) ** 2 + trial.suggest_int("k", 1, 9) / 10
    if trial.suggest_categorical("extra", [False, True]):
        loss += trial.suggest_float("rate", 1e-3, 1, log=True)
    return loss


@pytest.mark.parametrize(
    "name",
    ["optimization_history", "slice", "contour", "parallel_coordinate", "param_importances"],
)
def test_optunas_own_plots_work(name):
    from optuna import visualization

    with warnings.catch_warnings(action="ignore"):
        assert getattr(visualization, f"plot_{name}")(optimized(conditional, 15)).data


def test_optuna_dashboard_serves_the_study(journal):
    dashboard = pytest.importorskip("optuna_dashboard")
    study, request = optimized(conditional, 15, storage=journal()), {"PATH_INFO": "/api/studies/0"}
    setup_testing_defaults(request)
    body = b"".join(dashboard.wsgi(journal())(request, lambda *response: None))
    assert [t["values"] for t in json.loads(body)["trials"]] == [t.values for t in study.trials]


def test_results_are_coloured_by_loss_and_a_converged_gaussian_is_magnified(ax):
    result = minimize(bowl, [(0, 1)] * 2, 60, seed=0)
    plot.pool(result, 0, 1, ax=ax)
    assert ax.collections[0].get_array().tolist() == [o.loss for o in result.optimizer.history]
    (inset,) = ax.child_axes
    ring, windows = inset.lines[1].get_xydata(), [inset.get_xlim(), inset.get_ylim()]
    assert 0.5 < (np.ptp(ring, axis=0) / np.ptp(windows, axis=1)).max() < 1


def test_a_fitted_search_is_drawn_in_its_own_values_and_scores(ax):
    space = {"C": loguniform(1e-2, 1e2), "gamma": [0.001, 0.1, 10]}
    search = ASOCSearchCV(SVC(), space, n_iter=12, race=True, random_state=0)
    table = search.fit(*load_iris(return_X_y=True)).cv_results_
    plot.progress(search, ax=ax)
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(search.best_score_)
    assert len(dots(ax)["Dropped (estimate)"]) == (table["n_splits_scored"] < 5).sum()
    other = plot.pool(search, "C", "gamma", ax=Figure().subplots())
    assert dots(other)["Result"] == [[p["C"], p["gamma"]] for p in table["params"]]
    assert (other.get_xscale(), other.get_yscale()) == ("log", "log")
