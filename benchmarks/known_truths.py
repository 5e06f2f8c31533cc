"""Problems for summaries.py whose truth is known, by a formula or by a full grid of trainings."""

import copy
import math
import warnings
from functools import cache

import numpy as np
import optuna
from searchers import suggest
from sklearn.base import BaseEstimator
from sklearn.model_selection import GridSearchCV, PredefinedSplit
from sklearn_models import FOLDS, TASKS, rows_of
from tasks import TABLES, Recorded, Task

from asoc_plugins import Choice, Float, Int
from asoc_plugins.optuna import ASOCPruner, ASOCSampler
from asoc_plugins.sklearn import ASOCSearchCV

SAMPLERS = {
    "ASOC": ASOCSampler,
    "TPE": optuna.samplers.TPESampler,
    "random": optuna.samplers.RandomSampler,
}
SHAPES = [  # Of one parameter's effect. The least value is at `c`, which may be out of range.
    lambda x, c: (x - c) ** 2,
    lambda x, c: (x - c) ** 2,
    lambda x, c: np.exp(3 * (x - c)) - 3 * (x - c),
    lambda x, c: np.log1p(12 * (x - c) ** 2),
    lambda x, c: -np.exp(-((x - c) ** 2) / 0.15),
]
SWEEPS = {  # By data set of sklearn_models.py, the grid on which its model is cross-validated.
    "compactiv": {
        "learning_rate": np.geomspace(0.02, 0.8, 6),
        "n_estimators": [15, 30, 60],
        "num_leaves": [3, 6, 12, 24],
        "min_child_samples": [3, 8, 20, 50],
        "reg_lambda": [1e-3, 0.1, 10],
    },
    "satimage": {
        "C": np.geomspace(1e-2, 1e3, 9),
        "gamma": np.geomspace(1e-4, 1, 9),
        "tol": [1e-4, 1e-3, 1e-2],
        "kernel": ["rbf", "sigmoid"],
    },
    "puma32h": {
        "max_depth": [2, 4, 6, 9, 14],
        "min_samples_leaf": [1, 3, 8, 20, 50],
        "max_features": [0.2, 0.4, 0.6, 0.8, 1.0],
        "ccp_alpha": np.geomspace(1e-5, 0.1, 5),
    },
}


class Problem(Task):
    """`truth` gives the true loss of each row, or NaN where it fails. An option is its index."""

    noise, pruner = 0.0, optuna.pruners.NopPruner

    def __init__(self, seed):
        self.seed, self.rng = seed, np.random.default_rng([seed, 7])

    def draws(self, count, seed):
        rng = np.random.default_rng(seed)
        return np.column_stack([_uniform(p, count, rng) for p in self.space.values()])

    def row(self, point):
        return np.array(
            [
                0 if name not in point else _entry(parameter, point[name])
                for name, parameter in self.space.items()
            ],
            dtype=float,
        )

    def shares(self):
        """Sobol's total effects where evaluations succeed, with outliers cut as documented."""
        points, others = self.draws(20_000, 0), self.draws(20_000, 1)
        losses, effects = self.truth(points), {}
        least, upper = np.nanquantile(losses, [0, 0.75])
        fence = least + 3 * (upper - least)
        for column, name in enumerate(self.space):
            moved = np.where(np.arange(len(self.space)) == column, others, points)
            changes = np.minimum(self.truth(moved), fence) - np.minimum(losses, fence)
            effects[name] = np.nanmean(changes**2)
        return {name: effect / (sum(effects.values()) or 1) for name, effect in effects.items()}

    def falls_toward(self, row, name, side):
        """Whether the true loss is lower at that bound than a little inside it."""
        parameter, rows = self.space[name], np.array([row, row])
        step = 1 if isinstance(parameter, Int) else 0.02
        ends = {
            "low": parameter.low + np.array([0, step]),
            "high": parameter.high - np.array([0, step]),
        }
        rows[:, list(self.space).index(name)] = ends[side]
        at, inside = self.truth(rows)
        return at < inside

    def new_result(self, row):
        return self.truth(row[None])[0] + self.noise * self.rng.normal()

    def observe(self, row, trial):
        return self.new_result(row)

    def searches(self, sampler, counts):
        """The same search after each of these numbers of results."""
        optuna.logging.set_verbosity(optuna.logging.CRITICAL)
        study = optuna.create_study(sampler=self.sampler(sampler), pruner=self.pruner())
        for count in counts:
            left = count - len(study.get_trials(deepcopy=False))
            study.optimize(lambda t: self.observe(self.row(suggest(t, self)), t), left)
            yield copy.deepcopy(study)

    def sampler(self, name):
        return SAMPLERS[name](seed=self.seed)


def _uniform(parameter, count, rng):
    if isinstance(parameter, Float):
        return rng.uniform(parameter.low, parameter.high, count)
    size = len(parameter.options) if isinstance(parameter, Choice) else parameter.high + 1
    return 1.0 * rng.integers(size, size=count)


def _entry(parameter, value):
    return parameter.options.index(value) if isinstance(parameter, Choice) else value


class Smooth(Problem):
    """Six numbers with effects of random shapes and sizes. Some are idle, and two may interact."""

    def __init__(self, seed):
        super().__init__(seed)
        rng, grid = self.rng, np.linspace(0, 1, 101)
        self.space = {f"x{i}": Float(0, 1) for i in range(6)}
        self.shapes = [SHAPES[i] for i in rng.integers(len(SHAPES), size=6)]
        self.centres = rng.uniform(-0.25, 1.25, 6)
        spreads = [f(grid, c).std() for f, c in zip(self.shapes, self.centres, strict=True)]
        sizes = np.exp(rng.normal(0, 0.7, 6)) * (rng.permutation(6) >= rng.integers(4))
        self.weights = sizes / np.linalg.norm(sizes) / spreads
        self.pair, self.valley = np.argsort(sizes)[-2:], rng.choice([0, 0, 2])

    def truth(self, rows):
        terms = zip(self.weights, self.shapes, rows.T, self.centres, strict=False)
        across = (rows[:, self.pair] - self.centres[self.pair].clip(0, 1)) @ [1, -1]
        return sum(w * shape(x, c) for w, shape, x, c in terms) + self.valley * across**2


class Noisy(Smooth):
    def __init__(self, seed):
        super().__init__(seed)
        self.noise = self.rng.choice([0.1, 0.3, 1.0])


class PureNoise(Smooth):
    """No parameter matters."""

    noise = 1.0

    def truth(self, rows):
        return np.zeros(len(rows))


class AfterPrior(Smooth):
    """ASOC starts from a study of a problem whose best point is nearby."""

    def sampler(self, name):
        earlier = Smooth(self.seed)
        earlier.centres = earlier.centres + self.rng.normal(0, 0.05, 6)
        return ASOCSampler(seed=self.seed, prior=next(earlier.searches("ASOC", [40])))


class Held(Smooth):
    """One parameter is held at a bound or in the middle of its range."""

    def sampler(self, name):
        fixed = {"x0": [0.0, 0.5, 1.0][self.seed % 3]}
        return optuna.samplers.PartialFixedSampler(fixed, super().sampler(name))


class Pruned(Smooth):
    """Learning curves whose speed depends on one parameter, under one of two pruners."""

    def __init__(self, seed):
        super().__init__(seed)
        self.pruner = [ASOCPruner, optuna.pruners.MedianPruner][seed % 2]

    def observe(self, row, trial):
        final = self.truth(row[None])[0]
        for step in range(12):
            lag = (11 - step) / 11 * (3 * math.exp(-step * (0.2 + 0.4 * row[0])))
            trial.report(final + lag * (1 + 0.1 * self.rng.normal()), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return final


class Failing(Smooth):
    """The end of a range fails, or an option, or a corner, or one evaluation in six by chance."""

    def __init__(self, seed):
        super().__init__(seed)
        self.space |= {"solver": Choice(["a", "b", "c"])}
        self.cause, self.limit = seed % 4, self.rng.uniform(0.4, 0.8)
        self.offsets = self.rng.normal(0, 0.4, 3)

    def truth(self, rows):
        fails = [
            rows[:, 0] > self.limit,
            rows[:, 6] == 1,
            (rows[:, 0] > 0.5) & (rows[:, 1] < 0.5),
            False,
        ][self.cause]
        return np.where(fails, np.nan, super().truth(rows) + self.offsets[rows[:, 6].astype(int)])

    def observe(self, row, trial):
        is_unlucky = self.cause == 3 and self.rng.random() < 1 / 6
        return math.nan if is_unlucky else super().observe(row, trial)


class Conditional(Smooth):
    """Three models share `x0`. They have three, two and no parameters of their own."""

    OWNERS = np.array([-1, 0, 0, 0, 1, 1])

    def __init__(self, seed):
        super().__init__(seed)
        self.space = {"model": Choice(["a", "b", "c"]), **self.space}
        self.offsets, self.noise = self.rng.normal(0, 0.5, 3), self.rng.choice([0, 0.05])

    def is_active(self, name, point):
        return name == "model" or self.OWNERS[int(name[1])] in (-1, "abc".index(point["model"]))

    def truth(self, rows):
        models, total = rows[:, 0].astype(int), 0
        for i, (shape, centre) in enumerate(zip(self.shapes, self.centres, strict=True)):
            effect = self.weights[i] * (shape(rows[:, i + 1], centre) - shape(0.5, centre))
            total += np.where((self.OWNERS[i] < 0) | (self.OWNERS[i] == models), effect, 0)
        return total + self.offsets[models]


class Rugged(Problem):
    """The functions of Branin, Ishigami, Rosenbrock and Styblinski and Tang, with idle numbers."""

    def __init__(self, seed):
        super().__init__(seed)
        self.space = {f"x{i}": Float(0, 1) for i in range(5)}

    def truth(self, rows):
        if self.seed % 4 == 0:
            x, y = 15 * rows[:, 0] - 5, 15 * rows[:, 1]
            return (y - 0.1292 * x**2 + 1.5915 * x - 6) ** 2 + 9.602 * np.cos(x) + 10
        if self.seed % 4 == 1:
            x, y, z = np.pi * (2 * rows[:, :3].T - 1)
            return np.sin(x) * (1 + 0.1 * z**4) + 7 * np.sin(y) ** 2
        if self.seed % 4 == 2:
            x = 4 * rows[:, :4].T - 2
            return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum(axis=0)
        x = 10 * rows[:, :3] - 5
        return (x**4 - 16 * x**2 + 5 * x) @ [1, 0.6, 0.3]


class Table(Problem):
    """Recorded trainings, each repeated a few times, and a parameter that does nothing."""

    def __init__(self, seed):
        super().__init__(seed)
        sources = [(benchmark, data) for benchmark, names in TABLES.items() for data in names]
        self._source = sources[seed % len(sources)]
        self.space = Recorded(*self._source).space | {"idle": Float(0, 1)}

    def truth(self, rows):
        return _repeats(*self._source)[tuple(rows[:, :-1].T.astype(int))].mean(axis=-1)

    def new_result(self, row):
        return self.rng.choice(_repeats(*self._source)[tuple(row[:-1].astype(int))])


@cache
def _repeats(benchmark, data):
    return Recorded(benchmark, data).grid()


class Raced(Problem):
    """`ASOCSearchCV` races the folds of a real model, whose scores were computed beforehand."""

    def __init__(self, seed):
        super().__init__(seed)
        name = list(SWEEPS)[seed % len(SWEEPS)]
        self.folds = sweep(name)[..., self.rng.permutation(FOLDS.n_splits)]
        self.space = {
            key: Choice(values) if isinstance(values[0], str) else Int(0, len(values) - 1)
            for key, values in sorted(SWEEPS[name].items())
        }

    def truth(self, rows):
        return self.folds[tuple(rows.T.astype(int))].mean(axis=-1)

    def searches(self, sampler, counts):
        folds = np.arange(FOLDS.n_splits)
        for count in counts:
            search = ASOCSearchCV(_Settings(), self.space, n_iter=count, cv=PredefinedSplit(folds))
            search.set_params(race=True, scoring=self.score, random_state=self.seed, refit=False)
            yield search.fit(folds[:, None])

    def score(self, model, x, y=None):
        return -self.folds[(*self.row(model.get_params()).astype(int), x[0, 0])]


class _Settings(BaseEstimator):
    """An estimator that only holds whatever settings it is given."""

    def __init__(self, **settings):
        vars(self).update(settings)

    def get_params(self, deep=True):
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def set_params(self, **settings):
        vars(self).update(settings)
        return self

    def fit(self, x, y=None):
        return self


@cache
def sweep(name):
    """The loss on each fold, with an axis for each parameter in the order of their names."""
    (model, _, scoring), grid = TASKS[name], SWEEPS[name]
    with warnings.catch_warnings(action="ignore"):
        search = GridSearchCV(model, grid, cv=FOLDS, scoring=scoring, refit=False, n_jobs=-1)
        results = search.fit(*rows_of(name, 0)[0]).cv_results_
    scores = np.column_stack([results[f"split{i}_test_score"] for i in range(FOLDS.n_splits)])
    return -scores.reshape(*(len(grid[key]) for key in sorted(grid)), -1)


PROBLEMS = {  # Each with the samplers that search it.
    Smooth: list(SAMPLERS),
    Noisy: list(SAMPLERS),
    PureNoise: list(SAMPLERS),
    Rugged: list(SAMPLERS),
    Conditional: list(SAMPLERS),
    Failing: list(SAMPLERS),
    Pruned: ["ASOC", "TPE"],
    AfterPrior: ["ASOC"],
    Held: ["TPE", "random"],
    Table: list(SAMPLERS),
    Raced: ["ASOC"],
}
