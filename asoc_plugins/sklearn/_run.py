"""One call of a search's `fit`, up to the last candidate."""

import math
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import is_classifier, is_regressor
from sklearn.model_selection import StratifiedKFold, check_cv
from sklearn.utils import check_random_state, indexable

from asoc_plugins.core.saving import Record
from asoc_plugins.driver import Checkpoint, Clock, Limits, StoredBest, Workers, rechecking, run
from asoc_plugins.driver.joblib_workers import joblib_workers
from asoc_plugins.sklearn._defaults import default_scorer, name_of, plan_of
from asoc_plugins.sklearn._estimators import models_with_spaces
from asoc_plugins.sklearn._folds import (
    Data,
    is_repeatable,
    is_sorted,
    largest_first,
    repeats_of,
    split,
    spread_folds,
    training_sizes,
)
from asoc_plugins.sklearn._private_api import is_auto
from asoc_plugins.sklearn._scores import Candidate, Fit, Leaderboard, Scores, results_table
from asoc_plugins.sklearn.ensemble.selection import ModelPool
from asoc_plugins.sklearn.fitting.cross_validation import CrossValidations, Trainer
from asoc_plugins.sklearn.fitting.deadline import Deadline
from asoc_plugins.sklearn.fitting.preparation import head_length
from asoc_plugins.sklearn.fitting.problems import (
    check_winner,
    count_compared,
    report_failures,
    warn,
)
from asoc_plugins.sklearn.fitting.proposals import Proposals
from asoc_plugins.sklearn.fitting.queue import CandidateQueue
from asoc_plugins.sklearn.fitting.reporting import CallbackTask, Reporter
from asoc_plugins.sklearn.fitting.schedule import FitSchedule
from asoc_plugins.sklearn.models.family import Family, make_family
from asoc_plugins.sklearn.models.step_input import StepInput, mean_weight
from asoc_plugins.sklearn.resume.checkpoint import StoredScores, objects_by_name
from asoc_plugins.sklearn.resume.earlier import earlier_search
from asoc_plugins.sklearn.resume.setup import setup_of


class Run:
    """Joins the parts of the other folders, and changes nothing in the `search`.

    Call `resume`, even for a new search, and then `score_candidates`.
    """

    def __init__(self, search: Any, X: Any, y: Any, params: dict[str, Any]) -> None:
        self.search, self.clock = search, Clock(search.max_time)
        fit_params, score_params, split_params = search._routed(X, params)
        models = models_with_spaces(search.estimator, search.param_distributions)
        self._model_names = list(filter(None, models))  # Empty for a single model.
        self._plan = plan_of(search, len(models))
        self._refit_metric = search.refit if isinstance(search.refit, str) else None
        self.metric = search.target_metric or self._refit_metric
        rows, targets = indexable(X, y)
        self.data = Data(rows, targets, fit_params, score_params)
        splitter = check_cv(search.cv, self.data.y, classifier=is_classifier(search))
        self.folds = split(splitter, self.data, split_params)
        self._is_stratified = isinstance(splitter, StratifiedKFold)
        self.setup = setup_of(search, X, y, params, hashes=search.checkpoint or search.warm_start)
        self.setup["number of rows"] = str(self.data.n_samples)
        self.families = [self._family(*each) for each in models.values()]
        self.space = [each for family in self.families for each in family.space]

    def resume(self, file: Checkpoint | None, last_scores: Record | None) -> None:
        """Take up any scores of the `file`, or else the `last_scores` of an earlier `fit`."""
        search, self._file = self.search, file
        self._objects = partial(objects_by_name, self.space, search.start_points)
        # None would mean NumPy's global generator, which is not ours to advance.
        state = np.random.RandomState() if search.random_state is None else search.random_state
        seed = int(check_random_state(state).randint(2**31 - 1))
        self._earlier = earlier_search(file, last_scores, self.setup, self._objects, seed)
        # A copy, since the check of the stored best needs the earlier setup.
        scores = self.scores = replace(self._earlier.scores, setup=self.setup, has_given_up=False)
        self._choose_folds()
        scores.models = self._model_names
        self._choose_scorer()
        given = search.start_points, search.prior, search.feasible
        self.proposals = Proposals(self.families, scores, self._earlier.unfinished, *given)
        scores.candidates = list(map(self.proposals.barred_if_infeasible, scores.candidates))
        self._stored = list(scores.candidates)
        self.board, self.pool = Leaderboard(scores, self.metric), None
        if search.ensemble:
            metric = self._refit_metric
            self.pool = ModelPool(self.families, self.data, self.folds, metric, search.max_time)

    def _choose_folds(self) -> None:
        """A resumed search keeps its folds, and raises if its scores cannot be of those."""
        search, scores, earlier = self.search, self.scores, self._earlier
        cv, n_samples = search.cv, self.data.n_samples
        wants_spread = scores.has_spread_folds if scores else self._plan.ends_by_clock
        is_spread = cv is None and wants_spread
        if is_spread:
            folds = spread_folds(self.data, stratified=self._is_stratified)
            self.folds = folds[: scores.n_splits] if scores else folds
        if isinstance(cv, Integral | None) and is_regressor(search) and is_sorted(self.data.y):
            warn(
                "The rows are sorted by the target, so these folds may mislead. If the rows are "
                "in order of time, pass cv=TimeSeriesSplit(). Otherwise shuffle them."
            )
        fits = [fit for each in scores.candidates for fit in each.fits]
        if fits and scores.n_splits != len(self.folds):
            raise earlier.refusal("cv")
        if search.return_train_score and any(fit.train_scores is None for fit in fits):
            raise earlier.refusal("return_train_score")
        if scores.folds and "cv" not in earlier.changed and not is_repeatable(cv):
            old_rows, new_rows = (sum(map(len, each[0])) for each in (scores.folds, self.folds))
            if new_rows == n_samples and old_rows != n_samples:
                raise earlier.refusal("X")
            self.folds = scores.folds
        scores.n_splits, scores.has_spread_folds = len(self.folds), is_spread
        scores.folds = None if is_repeatable(cv) else self.folds

    def _choose_scorer(self) -> None:
        """Under "auto", a resumed search keeps the scoring that it began with."""
        search, scores = self.search, self.scores
        scoring = scores.scoring if scores and is_auto(search.scoring) else search.scoring
        scores.scoring = scoring if isinstance(scoring, str) else None
        if is_auto(scoring):
            scoring = None
            if found := default_scorer(self.families, self.data):
                self.scorer, weights = found
                params = {} if weights is None else {"sample_weight": weights}
                self.data, self.is_own_score = replace(self.data, score_params=params), False
                self._name = f"{self.scorer.name}, weighted" if params else self.scorer.name
                return
        self.scorer, self.is_own_score = search._scorer(scoring), scoring is None
        self._name = name_of(scoring, search)

    @property
    def metric_name(self) -> str:
        return (self.metric or names[0]) if (names := self.scores.metrics()) else self._name

    def model_without_refit(self, best: Candidate) -> Any:
        """The model of the first fit, if that is the `best` and has left no time for a refit."""
        fit = self._unrefitted.get(best.family)
        if not (fit and fit.model) or [x.fit_time for x in best.fits] != [fit.fit_time]:
            return None
        share = len(self.folds[0][0]) / self.data.n_samples
        warn(f"max_time left no time to refit, so the model is fitted on {share:.0%} of the rows.")
        booster, model = self.families[best.family].booster, fit.model.value
        if booster is None:
            return model
        return booster.cut(model, booster.rounds_of(best.params), to_keep=True)

    def table(self, scores: Scores) -> dict[str, Any]:
        search = self.search
        options = {"with_train": bool(search.return_train_score), "is_raced": self._plan.race}
        return results_table(scores, self.metric, search.error_score, **options)

    def score_candidates(
        self, root: CallbackTask, storing: Callable[[], AbstractContextManager[None]]
    ) -> KeyboardInterrupt | None:
        """Add to `scores` until a limit is reached. Returns a Ctrl-C that has left a result."""
        search, clock, scores, timeout = self.search, self.clock, self.scores, self.search.timeout
        trainer = partial(
            Trainer,
            scorer=self.scorer,
            error_score=search.error_score,
            with_train=search.return_train_score,
            keeps_models=search.ensemble,
            keeps_heads=search.ensemble or scores.has_spread_folds,
        )
        trainers = [trainer(each.estimator, each.booster) for each in self.families]
        # scikit-learn's callbacks must see every step of every fit, so they rule out a head.
        heads = [
            0 if root.has_callbacks else head_length(x.estimator, x.branches)
            for x in self.families
        ]
        order = largest_first(training_sizes(self.folds))
        if scores.has_spread_folds:  # The pilot phase may drop the last of them.
            order.sort()
        self._validations = CrossValidations(trainers, heads, self.data, self.folds, order)
        self._failures, is_rechecked = Counter[str](), False
        self._unrefitted: dict[int, Fit] = {}
        objects = self._objects(scores.seed) if self._file else {}
        contents = StoredScores(scores, self.proposals, objects, self._description)
        most_fits = math.inf if clock.is_limited else search.batch_size * len(order)
        clocks = {"has_timeout": timeout is not None, "has_limit": clock.is_limited}
        try:
            with (
                joblib_workers(search.n_jobs, search.pre_dispatch, most_fits, **clocks) as workers,
                rechecking(self._stored_best, workers, clock, timeout, self._file, contents),
                storing(),
            ):
                is_rechecked = True
                self._run(workers, order, root)
                self._report_problems()
        except KeyboardInterrupt as error:
            if not (is_rechecked and scores.has_result(self.metric)):
                raise
            report_failures(self.board, self._failures, search.error_score, self.data)
            return error
        finally:
            del self._validations  # The refit needs the memory of the prepared folds.
        return None

    def _family(self, model: Any, space: Any) -> Family:
        search, data = self.search, self.data
        share = min(min(training_sizes(self.folds)) / max(data.n_samples, 1), 0.5)
        timeout = search.timeout and min(search.timeout, max(self.clock.left() / 2, 1e-9))
        weight = mean_weight(data.fit_params)
        seen = StepInput(data.X, data.y, model, weight, share, timeout)
        return make_family(seen, space, data.fit_params, search.early_stopping)

    def _description(self) -> Record:
        metric = self.metric_name if self.scores.metrics() else self.metric
        return {"metric": metric, "metric_name": self.metric_name, "repeats": self.repeats()}

    def repeats(self) -> float:
        """How many of the folds test each row."""
        scores = self.scores
        is_listed = scores.folds or scores.has_spread_folds
        return repeats_of(self.folds[: scores.n_splits] if is_listed else self.search.cv)

    def _stored_best(self) -> StoredBest | None:
        """The best candidate, if it is a stored one. If none can win, any with a score serves."""
        scored = (x for x in self._stored if not math.isnan(x.mean_loss(self.metric)))
        best = self.board.best() or next(scored, None)
        if best is None or not any(best.params is each.params for each in self._stored):
            return None
        return self._earlier.stored_best(best, self._validations.of(best))

    def _run(self, workers: Workers, order: list[int], root: CallbackTask) -> None:
        search, clock, plan, pool = self.search, self.clock, self._plan, self.pool
        core, refit_rows = self.proposals.search, self.data.n_samples if search.refit else 0
        queue = self._queue = CandidateQueue(
            self.proposals,
            self.board,
            order,
            search.batch_size,
            plan.race,
            plan.ends_by_clock,
            workers.can_kill,
        )
        running = queue.resume()
        limits = self._limits = Limits(
            core,
            clock,
            plan.n_iter,
            search.patience,
            search.callback,
            search.timeout,
            fresh_patience=search.warm_start,
        )
        limits.started = len(self.scores)  # The core is not told every stored candidate.
        deadline = Deadline(clock, training_sizes(self.folds), refit_rows, workers.count())
        for position in pool.to_restore(self.scores, workers.count()) if pool else []:
            if deadline.allows(order, self._stored[position].fits):
                running.append(queue.again(position))

        # With one fit for each fold of each new candidate, the most that will be made is known.
        is_known = plan.n_iter and not (running or any(x.booster for x in self.families))
        count = int(limits.remaining()) if is_known else None
        batches = math.ceil((count or 0) / (1 if clock.is_limited else search.batch_size))
        task = root.subtask("search", None if count is None else count * len(order) + batches)
        reporter = Reporter(search.verbose, plan.n_iter, len(order), task, self.table)
        may_end_early = plan.race or search.max_time or search.patience or search.callback
        reporter.search_begins(None if may_end_early else count)
        task.begin()
        try:
            schedule = FitSchedule(
                queue, running, self.board, self._validations, limits, deadline, pool, reporter
            )
            self._failures = schedule.failures
            run(schedule, workers, limits, self._file, progress=search.progress)
            firsts = schedule.pilot.first_fits.items()
            self._unrefitted = {k: fit for k, fit in firsts if not deadline.allows_refit([fit])}
        finally:
            task.end()

    def _report_problems(self) -> None:
        search, scores = self.search, self.scores
        if not scores:
            raise TimeoutError(f"No fit has finished. {self._limits.reason} Allow more time.")
        report_failures(self.board, self._failures, search.error_score, self.data)
        self._limits.warn_of_early_end(count_compared(self.board))
        if self._queue.is_space_used_up and self._plan.n_iter is not None:
            warn(
                f"The total space of parameters is smaller than n_iter={self._plan.n_iter}, "
                f"so the search ends after {len(scores)} candidates."
            )
        check_winner(self.board, self.proposals, self._stored)
        if self.metric is None and len(metrics := scores.metrics() or []) > 1:
            warn(
                f"Of the metrics {metrics}, the search has optimized the first. "
                "Name one in target_metric to choose, and to silence this warning."
            )
