"""ASOC and its peers. Each spends `budget` evaluations of `objective` on a task."""

from collections import deque
from functools import partial

import numpy as np
import optuna
from tasks import Bbob

from asoc_plugins import Choice, Int
from asoc_plugins.optuna import ASOCSampler


def suggest(trial, task):
    point = {}
    for name, p in task.space.items():
        if not task.is_active(name, point):
            continue
        if isinstance(p, Choice):
            point[name] = trial.suggest_categorical(name, p.options)
        else:
            method = trial.suggest_int if isinstance(p, Int) else trial.suggest_float
            point[name] = method(name, p.low, p.high, log=p.log)
    return point


def with_optuna(sampler, task, objective, budget, seed, workers=1):
    """With several `workers`, that many trials run at once, and the oldest ends first."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    directions, running = ["minimize"] * task.objectives, deque()
    study = optuna.create_study(sampler=sampler(seed=seed), directions=directions)
    for _ in range(budget):
        trial = study.ask()
        outcome = np.atleast_1d(objective(suggest(trial, task))).tolist()
        if task.is_constrained:
            trial.set_constraint("time", outcome[1])
        running.append((trial, outcome[: task.objectives]))
        if len(running) == workers:
            study.tell(*running.popleft())


def on_arrays(objective, task):
    return lambda x: objective(dict(zip(task.space, x, strict=True)))


def with_nevergrad(name, task, objective, budget, seed):
    import nevergrad as ng

    def leaf(p):
        if isinstance(p, Choice):
            return ng.p.Choice(p.options)
        number = (ng.p.Log if p.log else ng.p.Scalar)(lower=p.low, upper=p.high)
        return number.set_integer_casting() if isinstance(p, Int) else number

    np.random.seed(seed)  # noqa: NPY002 (Nevergrad's parameters are seeded from it.)
    if isinstance(task, Bbob):  # A Dict of scalars would take Nevergrad ten times as long.
        parametrization = ng.p.Array(shape=(len(task.space),), lower=-5, upper=5)
        objective = on_arrays(objective, task)
    else:
        parametrization = ng.p.Dict(**{key: leaf(p) for key, p in task.space.items()})
    ng.optimizers.registry[name](parametrization, budget).minimize(objective)


def with_lq_cma(task, objective, budget, seed):
    """pycma's CMA-ES with a linear-quadratic surrogate and restarts, for BBOB's box."""
    import cma

    rng, size = np.random.default_rng(seed), len(task.space)
    options = {"verbose": -9, "seed": seed + 1, "bounds": [-5, 5], "maxfevals": budget}
    cma.fmin_lq_surr2(
        on_arrays(objective, task),
        lambda: rng.uniform(-4, 4, size),
        2,
        options,
        restarts=9,
    )


SEARCHERS = {
    "ASOC": partial(with_optuna, ASOCSampler),
    **{
        name: partial(with_optuna, getattr(optuna.samplers, f"{name}Sampler"))
        for name in ("Random", "TPE", "CmaEs", "GP")
    },
    "lq-CMA-ES": with_lq_cma,
    **{name: partial(with_nevergrad, name) for name in ("CMA", "TwoPointsDE", "NgIohTuned")},
}
