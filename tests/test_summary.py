"""`summarize`, `ASOCImportanceEvaluator` and `plot.effects`, on functions with known answers."""

import io
import math
import pickle
import warnings

import numpy as np
import optuna
import pytest
from helpers import MIXED, bowl, floats, mixed_loss, optimized, run
from matplotlib.figure import Figure
from optuna.importance import get_param_importances
from optuna.samplers import RandomSampler, TPESampler
from scipy.stats import loguniform, randint, uniform
from sklearn import config_context
from sklearn.datasets import load_diabetes, make_friedman1
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.tree import DecisionTreeRegressor

from asoc_plugins import ASOC, Choice, Float, Int, minimize, plot, summarize
from asoc_plugins.optuna import ASOCImportanceEvaluator, ASOCPruner, ASOCSampler
from asoc_plugins.sklearn import ASOCSearchCV

SAMPLERS = [ASOCSampler, TPESampler, RandomSampler]


def graded(trial):
    trial.suggest_categorical("idle", ["a", "b"])
    return sum(3**i * (x - 0.6) ** 2 for i, x in enumerate(floats(trial, 4)))


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_importances_are_the_shares_of_the_variance_whatever_the_sampler(sampler):
    study = optimized(graded, 80, sampler=sampler(seed=0))
    summary, true = summarize(study), {f"x{i}": 9**i / 820 for i in range(4)} | {"idle": 0}
    assert summary.importances == pytest.approx(true, abs=0.06)
    assert list(summary.importances)[:2] == ["x3", "x2"]
    assert summary.at_bounds == {}
    shares = get_param_importances(study, evaluator=ASOCImportanceEvaluator())
    assert shares == pytest.approx(summary.importances)


def test_a_parameter_that_the_search_puts_on_its_bound_at_once_has_its_share():
    result = minimize(lambda x: (x[0] + 0.5) ** 2 + 2 * x[1], [(0, 1)] * 4, 40, seed=0)
    true = {"x[0]": 0.504, "x[1]": 0.496, "x[2]": 0, "x[3]": 0}
    assert summarize(result).importances == pytest.approx(true, abs=0.1)


@pytest.mark.parametrize("held", [0.9, "a"])
def test_a_parameter_that_was_hardly_varied_gets_no_share(held):
    def objective(trial):
        x, y = floats(trial, 2)
        trial.suggest_float("held", 0, 1) if held != "a" else trial.suggest_categorical(
            "held", "ab"
        )
        return x + 0 * y + trial.suggest_int("fixed", 1, 1)

    study = optuna.create_study(sampler=RandomSampler(0))
    for _ in range(20):
        study.enqueue_trial({"held": held})
    study.optimize(objective, 20)
    summary = summarize(study)
    assert summary.importances == pytest.approx({"x0": 1, "x1": 0, "fixed": 0}, abs=0.01)
    assert "Sure to matter  x0\nRanges" in str(summary)
    with pytest.warns(UserWarning, match="the effect of 'held'"):
        assert ASOCImportanceEvaluator().evaluate(study)["held"] > 0.05
    titles = [axes.get_title() for axes in plot.effects(study, figure=Figure()).axes]
    assert titles == ["Sure to matter", *["Importance not known"] * 2]


@pytest.mark.parametrize("spread", [0, 0.01])
def test_a_parameter_that_stayed_at_its_bound_gets_no_share_advice_or_convergence(spread):
    optimizer, points = ASOC([(0, 1)] * 2, seed=0), np.random.default_rng(0).random((30, 2))
    points[:, 1] = 1 - spread * points[:, 1]
    optimizer.tell_many(points, (points[:, 0] - 0.5) ** 2)
    summary = summarize(optimizer)
    assert (summary.importances, summary.at_bounds) == ({"x[0]": 1}, {})
    assert not summary.has_converged


@pytest.mark.parametrize(
    ("space", "points"),
    [
        ({"x": [0, 1, 2, 3]}, [0, 1, 2, 3] * 25),
        ({"x": Float(0, 1)}, np.linspace(0.5, 0.515, 30)),
    ],
)
def test_many_results_at_few_settings_cannot_tell_for_that_reason(space, points):
    optimizer = ASOC(space, seed=0)
    optimizer.tell_many([{"x": x} for x in points], [x % 3 for x in points])
    assert "too few clearly different settings" in str(summarize(optimizer))


def test_a_parameter_that_holds_the_best_back_gets_a_wider_range_however_small_its_share():
    optimizer, points = (
        ASOC([(0, 1), (1000, 1000.1)], seed=0),
        np.random.default_rng(0).random((40, 2)),
    )
    points[0] = 0.5, 1
    losses = np.abs(points[:, 0] - 0.5) ** 2 - 0.022 * points[:, 1] ** 4
    optimizer.tell_many(points * [1, 0.1] + [0, 1000], losses)
    summary = summarize(optimizer)
    assert summary.importances["x[1]"] < 0.01
    assert "range of x[1] seems too narrow at its high end: try 1000 to 1000.2" in str(summary)


def test_what_the_model_cannot_explain_may_hide_an_effect():
    optimizer, points = ASOC([(0, 1)] * 2, seed=0), np.random.default_rng(0).random((120, 2))
    optimizer.tell_many(points, points[:, 0] + 0.25 * np.sin(1e4 * points[:, 1]))
    assert summarize(optimizer).importances == {}


def test_a_band_is_wide_where_little_is_known():
    optimizer, rng = ASOC([(0, 1)] * 2, seed=0), np.random.default_rng(0)
    points = rng.random((25, 2)) * [0.4, 1]
    optimizer.tell_many(points, np.sin(9 * points[:, 0]) + points[:, 1])
    axes = {each.get_xlabel(): each for each in plot.effects(optimizer, figure=Figure()).axes}
    x, y = axes["x[0]"].collections[0].get_paths()[0].vertices.T
    inside, outside = (np.ptp(y[np.isclose(x, place)]) for place in (0.2, 0.9))
    assert inside < 0.12 < 1.2 < outside


def test_the_evaluator_takes_params_and_a_target_and_says_when_it_cannot_tell():
    study = optimized(
        lambda t: floats(t)[:2], 25, sampler=RandomSampler(0), directions=["minimize", "maximize"]
    )
    evaluate = ASOCImportanceEvaluator().evaluate
    assert evaluate(study) == pytest.approx({"x0": 0.5, "x1": 0.5, "x2": 0}, abs=0.01)
    assert evaluate(study, ["x1", "x0"], target=lambda t: t.values[1]) == pytest.approx(
        {"x1": 1, "x0": 0}, abs=0.01
    )
    with pytest.raises(ValueError, match="params has 'y'"):
        evaluate(study, ["y"])
    with pytest.warns(UserWarning, match="cannot tell"):
        assert set(evaluate(study, target=lambda t: 1).values()) == {1 / 3}


def test_a_range_that_holds_the_search_back_gets_a_wider_one():
    def loss(p):
        inner = (p["inside"] - 0.4) ** 2 - p["subsample"]
        return inner + (p["x"] - 1.5) ** 2 + math.log10(p["rate"] * 1e4) ** 2 / 8 - p["depth"] / 9

    space = dict.fromkeys(["x", "inside", "idle", "subsample"], Float(0, 1))
    space |= {"rate": Float(1e-3, 1, log=True), "depth": Int(2, 8)}
    summary = summarize(minimize(loss, space, 50, seed=0))
    assert summary.at_bounds == {"x": "high", "rate": "low", "depth": "high"}
    for_x = "range of x seems too narrow at its high end: try 0 to 2"
    for advice in for_x, "try 0.0001 to 1", "try 2 to 14":
        assert advice in str(summary)


def test_few_noisy_results_show_what_matters_but_not_by_how_much():
    rng, sampler = np.random.default_rng(0), optuna.samplers.RandomSampler(0)
    study = optimized(lambda t: floats(t, 6)[0] + rng.normal(0, 0.15), 16, sampler=sampler)
    summary = summarize(study)
    assert summary.importances == {}
    assert "Sure to matter  x0\n" in str(summary)
    with pytest.warns(UserWarning, match="the shares are guesses"):
        assert ASOCImportanceEvaluator().evaluate(study)["x0"] > 0.5


def test_a_limit_that_the_estimator_declares_is_not_to_be_widened():
    space = {
        "max_features": uniform(0.1, 0.9),
        "max_depth": randint(1, 4),
        "random_state": randint(0, 999),
    }
    search = ASOCSearchCV(DecisionTreeRegressor(), space, n_iter=40, race=True, random_state=0)
    x, _ = make_friedman1(400, 10, random_state=0)
    summary = summarize(search.fit(x, 5 * x[:, 0] + x[:, 1]))
    assert "max_features" not in summary.at_bounds
    notable = str(summary).partition("Sure to matter")[2].partition("Ranges")[0].split()
    assert ("max_features" in notable, "random_state" in notable) == (True, False)
    assert summary.importances == {}  # The shares of a real model are too uncertain to give.
    dropped = (search.cv_results_["n_splits_scored"] < 5).sum()
    assert f"{40 - dropped} finished, {dropped} stopped early, 0 failed" in str(summary)


def test_any_search_shows_its_gain_beside_the_spread_of_the_folds():
    search = GridSearchCV(Ridge(), {"alpha": np.geomspace(100, 0.5, 12)}).fit(
        *load_diabetes(return_X_y=True)
    )
    before, summary, scores = (
        pickle.dumps(search),
        summarize(search),
        search.cv_results_["mean_test_score"],
    )
    assert f"{scores[-1] - scores[0]:.4g} over the first evaluation's {scores[0]:.4g}" in str(
        summary
    )
    folds = np.array([search.cv_results_[f"split{i}_test_score"] for i in range(5)])
    spread = np.std(folds[:, -1] - folds[:, 0])
    assert (
        f"Better on 5 of 5 folds. The gain's standard deviation across folds is {spread:.2g}"
        in str(summary)
    )
    assert (summary.at_bounds, pickle.dumps(search)) == ({"alpha": "low"}, before)


def test_a_search_has_converged_only_once_it_has():
    assert summarize(minimize(bowl, [(0, 1)] * 3, 60, seed=0)).has_converged
    assert not summarize(minimize(bowl, [(0, 1)] * 3, 12, seed=0)).has_converged
    assert not summarize(
        optimized(lambda t: bowl(floats(t, 8)), 60, sampler=RandomSampler(0))
    ).has_converged


def told(losses, **options):
    optimizer = ASOC([(0, 1)] * 3, seed=0, strategy="paper")
    optimizer.tell_many(optimizer.ask(len(losses)), losses, **options)
    return optimizer


@pytest.mark.parametrize(
    ("losses", "reason"),
    [
        ([], "at least 10 results"),
        ([3, 1, 2], "at least 10 results"),
        ([math.nan] * 30, "0 finished, 0 stopped early, 30 failed"),
        ([math.inf, -math.inf] * 15, "at least 10 results"),
        ([1.0] * 30, "the results do not differ"),
        *(
            (np.random.default_rng(seed).normal(size=n), "explain too little")
            for seed, n in enumerate([12, 30, 100])
        ),
        (np.random.default_rng(0).choice([-1e308, 1e308], 30), "explain too little"),
    ],
)
def test_it_says_when_it_cannot_tell(losses, reason):
    summary = summarize(told(losses))
    assert (summary.importances, summary.at_bounds, summary.has_converged) == ({}, {}, False)
    assert "Cannot tell" in str(summary)
    assert reason in str(summary)


def test_a_conditional_parameter_counts_where_it_is_active():
    def objective(trial):
        if trial.suggest_categorical("kind", ["a", "b"]) == "a":
            return 1 + 0 * trial.suggest_float("idle", 0, 1)
        return 4 * trial.suggest_float("x", 0.1, 1)

    summary = summarize(optimized(objective, 40))
    assert summary.importances["idle"] < 0.01 < 0.2 < summary.importances["x"]
    assert summary.at_bounds == {"x": "low"}


def test_constraints_and_several_objectives():
    square = [(0, 1)] * 2
    capped = minimize(lambda x: {"loss": -x[0], "constraints": [x[0] - 0.6]}, square, 30, seed=0)
    summary = summarize(capped)
    assert (summary.at_bounds, "infeasible" in str(summary)) == ({}, True)
    hopeless = minimize(lambda x: {"loss": x[0], "constraints": [1]}, square, 15, seed=0)
    assert "no result is feasible" in str(summarize(hopeless))
    front = summarize(minimize(lambda x: [x[0], 1 - x[0] ** 2], square, 20, seed=0))
    assert ("Pareto front" in str(front), front.importances["x[0]"] > 0.99) == (True, True)


def test_pruned_trials_count_for_where_they_were_heading():
    def objective(trial):
        x, y = floats(trial, 2)
        for step in range(20):
            trial.report(loss := 9 * (x - 0.3) ** 2 + (y - 0.3) ** 2 + math.exp(-step), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return loss

    summary = summarize(optimized(objective, 40, sampler=RandomSampler(0), pruner=ASOCPruner()))
    assert summary.importances["x0"] > 0.9


def test_it_changes_nothing_and_fits_on_a_screen():
    optimizer = ASOC({f"parameter_{i}": Float(0, 1) for i in range(40)} | MIXED, seed=0)
    run(optimizer, mixed_loss, 60)
    before, lines = pickle.dumps(optimizer), str(summarize(optimizer)).splitlines()
    assert pickle.dumps(optimizer) == before
    assert (len(lines) < 36, max(map(len, lines)) < 100) == (True, True)


def test_a_target_that_is_the_objective_changes_no_share():
    study = optimized(lambda t: -np.exp(9 * graded(t)), 40, direction="maximize")
    evaluate = ASOCImportanceEvaluator().evaluate
    with warnings.catch_warnings(action="ignore"):
        assert evaluate(study, target=lambda trial: trial.value) == evaluate(study)


def test_a_fitted_search_shows_its_result_in_a_notebook_and_text_stays_text():
    search = ASOCSearchCV({"<b>": Ridge(9)}, n_iter=3, random_state=0)
    assert "Best score" not in search._repr_html_()
    page = search.fit(*load_diabetes(return_X_y=True))._repr_mimebundle_()["text/html"]
    for text in (
        "r2",
        f"{search.best_score_:.4g}",
        "over the untuned &lt;b&gt;",
        "alpha = ",
        "3 finished",
        "&lt;b&gt;",
    ):
        assert text in page
    assert ("<b>" in page, search._repr_html_()) == (False, page)
    with config_context(display="text"):
        assert list(search._repr_mimebundle_()) == ["text/plain"]


def test_names_and_options_stay_text():
    name, option = "<b>$\\nope{$", "<script>\x1b[2J\n$\\no$"
    space = {name: Float(0, 1), "c": Choice([option, "plain"])}
    result = minimize(lambda p: p[name] + (p["c"] != option), space, 20, seed=0)
    summary = summarize(result)
    assert "&lt;script&gt;" in summary._repr_html_()
    assert not any(tag in summary._repr_html_() for tag in ("<b>", "<script>"))
    assert "\x1b" not in str(summary)
    figure = plot.effects(result, figure=Figure())
    figure.savefig(io.BytesIO(), format="png")
    assert {axes.get_xlabel() for axes in figure.axes} == {name, "c"}


def test_long_names_and_options_are_told_apart():
    middle, options = "__" + "step__" * 9, ["x" * 60 + end for end in "12"]
    names = [f"a{middle}first", f"a{middle}second", f"b{middle}same", f"c{middle}same"]
    space = dict.fromkeys(names[:3], Float(0, 1)) | {names[3]: options}
    result = minimize(lambda p: p[names[0]], space, 12, seed=0)
    report = str(summarize(result))
    for text in "__first = ", "__second = ", *(f"{name} = " for name in names[2:]):
        assert text in report
    assert f"= {result.x[names[3]]}\n" in report
    assert len({axes.get_xlabel() for axes in plot.effects(result, figure=Figure()).axes}) == 4


def test_effects_are_drawn_in_the_parameters_own_values():
    def loss(p):
        return (math.log10(p["rate"]) + 2) ** 2 + math.log2(p["size"]) / 4

    result = minimize(
        loss, {"rate": loguniform(1e-4, 1), "size": [8, 16, 64], "one": [1]}, 40, seed=0
    )
    rate, size = plot.effects(result, figure=Figure()).axes
    x, y = rate.lines[0].get_data()
    assert y == pytest.approx([loss({"rate": each, "size": 8}) for each in x], abs=0.4)
    assert (rate.get_xscale(), size.lines[0].get_xdata().tolist()) == ("log", [8, 16, 64])
    with pytest.raises(ValueError, match="at least 10 results"):
        plot.effects(told([1, 2]))
