"""One call of a search's `fit`, up to the last candidate: it joins the other folders' parts."""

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
from asoc_plugins.sklearn._defaults import default_scorer, plan_of
from asoc_plugins.sklearn._folds import (
    Data,
    is_repeatable,
    is_sorted,
    largest_first,
    split,
    spread_folds,
    training_sizes,
)
from asoc_plugins.sklearn._private_api import Routed, is_auto
from asoc_plugins.sklearn._scores import Candidate, Fit, Leaderboard, Scores, results_table
from asoc_plugins.sklearn._several import models_with_spaces
from asoc_plugins.sklearn._validation import name_of, repeats_of
from asoc_plugins.sklearn.ensemble.selection import ModelPool
from asoc_plugins.sklearn.fitting.callbacks import CallbackTask
from asoc_plugins.sklearn.fitting.cross_validation import Trainer, Validations
from asoc_plugins.sklearn.fitting.deadline import Deadline
from asoc_plugins.sklearn.fitting.preparation import head_length
from asoc_plugins.sklearn.fitting.problems import (
    check_winner,
    count_compared,
    has_shared_mistake,
    report_failures,
    warn,
)
from asoc_plugins.sklearn.fitting.proposals import Proposals
from asoc_plugins.sklearn.fitting.queue import CandidateQueue
from asoc_plugins.sklearn.fitting.reporting import Reporter
from asoc_plugins.sklearn.fitting.schedule import FitSchedule
from asoc_plugins.sklearn.models.distributions import Distributions
from asoc_plugins.sklearn.models.family import Family, make_family
from asoc_plugins.sklearn.models.step_input import StepInput, mean_weight
from asoc_plugins.sklearn.resume.checkpoint import Options, StoredScores
from asoc_plugins.sklearn.resume.earlier import earlier_search
from asoc_plugins.sklearn.resume.setup import setup_of


class Run:
    """It only reads the `search`'s arguments."""

    def __init__(
        self, search: Any, X: Any, y: Any, params: dict[str, Any], routed: Routed
    ) -> None:
        self.search, self.clock = search, Clock(search.max_time)
        models = models_with_spaces(search.estimator, search.param_distributions)
        self.plan, self._models = plan_of(search, len(models)), list(filter(None, models))
        self.metric = search.target_metric or (
            search.refit if isinstance(search.refit, str) else None
        )
        rows, targets = indexable(X, y)
        self.data = Data(rows, targets, routed.estimator, routed.scorer)
        splitter = check_cv(search.cv, self.data.y, classifier=is_classifier(search))
        self.folds = split(splitter, self.data, routed.splitter)
        self._is_stratified = isinstance(splitter, StratifiedKFold)
        self.setup = setup_of(search, X, y, params, hashes=search.checkpoint or search.warm_start)
        self.setup["number of rows"] = str(self.data.n_samples)
        self.families = [self._family(*each) for each in models.values()]
        self.space = [each for family in self.families for each in family.space]

    def resume(self, file: Checkpoint | None, last_scores: Record | None) -> None:
        """Take up any scores of the `file`, or else the `last_scores` of an earlier `fit`."""
        search, self._file = self.search, file
        self._options = Options(self.space, search.start_points)
        # None would mean NumPy's global generator, which is not ours to advance.
        state = np.random.RandomState() if search.random_state is None else search.random_state
        seed = int(check_random_state(state).randint(2**31 - 1))
        earlier = self._earlier = earlier_search(
            file, last_scores, self.setup, self._options, seed
        )
        scores, fits = earlier.scores, [x for each in earlier.scores.candidates for x in each.fits]
        is_spread = search.cv is None and (
            scores.has_spread_folds if scores else self.plan.ends_by_clock
        )
        if is_spread:
            folds = spread_folds(self.data, stratified=self._is_stratified)
            self.folds = folds[: scores.n_splits if scores else None]
        elif (
            isinstance(search.cv, Integral | None)
            and is_regressor(search)
            and is_sorted(self.data.y)
        ):
            warn(
                "The rows are sorted by the target, so each fold tests values that its model has "
                "never seen. Pass cv=KFold(5, shuffle=True), or cv=TimeSeriesSplit() for a trend."
            )
        if fits and scores.n_splits != len(self.folds):
            raise earlier.refusal("cv")
        if search.return_train_score and any(fit.train_scores is None for fit in fits):
            raise earlier.refusal("return_train_score")
        if scores.folds and "cv" not in earlier.changed and not is_repeatable(search.cv):
            if (
                sum(map(len, scores.folds[0]))
                != self.data.n_samples
                == sum(map(len, self.folds[0]))
            ):
                raise earlier.refusal("X")
            self.folds = scores.folds
        self.scores = scores = replace(
            scores,
            setup=self.setup,
            models=self._models,
            n_splits=len(self.folds),
            folds=None if is_repeatable(search.cv) else self.folds,
            has_spread_folds=is_spread,
            has_given_up=False,
        )
        self._choose_scorer()
        given = search.start_points, search.prior, search.feasible
        self.proposals = Proposals(self.families, scores, earlier.unfinished, *given)
        scores.candidates = list(map(self.proposals.judged, scores.candidates))
        self._stored = list(scores.candidates)
        self.board, self.pool = Leaderboard(scores, self.metric), None
        if search.ensemble:
            metric = search.refit if isinstance(search.refit, str) else None
            self.pool = ModelPool(self.families, self.data, self.folds, metric, search.max_time)

    def _choose_scorer(self) -> None:
        """Under "auto", a resumed search keeps the scoring that it began with."""
        search, scores = self.search, self.scores
        scoring = scores.scoring if scores and is_auto(search.scoring) else search.scoring
        scores.scoring = scoring if isinstance(scoring, str) else None
        chosen, weights = (
            default_scorer(self.families, self.data) if is_auto(scoring) else (None, None)
        )
        scoring = None if is_auto(scoring) else scoring
        self.scorer = chosen or search._scorer(scoring)
        self.is_own_score = chosen is None and scoring is None
        self._name = chosen.name if chosen else name_of(scoring, search)
        if chosen:
            params = {} if weights is None else {"sample_weight": weights}
            self.data = replace(self.data, score_params=params)
            self._name += ", weighted" * bool(params)

    @property
    def metric_name(self) -> str:
        return (self.metric or names[0]) if (names := self.scores.metrics()) else self._name

    def model_in_time(self, best: Candidate) -> Any:
        """The model of the first fit, if that is the `best` and has left no time for a refit."""
        fit = self._unrefitted.get(best.family)
        if not (
            fit and fit.model and (len(best.fits), best.fits[0].fit_time) == (1, fit.fit_time)
        ):
            return None
        share = len(self.folds[0][0]) / self.data.n_samples
        warn(f"max_time left no time to refit, so the model is fitted on {share:.0%} of the rows.")
        booster, model = self.families[best.family].booster, fit.model.value
        return (
            booster.cut(model, booster.rounds_of(best.params), to_keep=True) if booster else model
        )

    def table(self, scores: Scores) -> dict[str, Any]:
        search = self.search
        options = {"with_train": bool(search.return_train_score), "is_raced": self.plan.race}
        return results_table(scores, self.metric, search.error_score, **options)

    def score_candidates(
        self, root: CallbackTask, storing: Callable[[], AbstractContextManager[None]]
    ) -> KeyboardInterrupt | None:
        """Add to `scores` until a limit is reached. Returns a Ctrl-C that has left a result."""
        search, clock, scores = self.search, self.clock, self.scores
        keeps = search.ensemble, search.ensemble or scores.has_spread_folds
        options = self.scorer, search.error_score, search.return_train_score, *keeps
        trainers = [Trainer(each.estimator, each.booster, *options) for each in self.families]
        heads = [  # scikit-learn's callbacks are to see every step of every fit.
            0
            if root.has_callbacks
            else head_length(x.estimator, Distributions(x.space, 0).branches)
            for x in self.families
        ]
        order = largest_first(training_sizes(self.folds))
        order = sorted(order) if scores.has_spread_folds else order  # Only the first may be kept.
        folds = {number: self.folds[number] for number in order}
        self._validations = Validations(trainers, heads, self.data, folds)
        self._failures, self._is_checked = Counter[str](), False
        self._unrefitted: dict[int, Fit] = {}
        contents = StoredScores(scores, self.proposals, self._options, self._description)
        most_fits = math.inf if clock.is_limited else search.batch_size * len(folds)
        clocks = {"has_timeout": search.timeout is not None, "has_limit": clock.is_limited}
        try:
            with (
                joblib_workers(search.n_jobs, search.pre_dispatch, most_fits, **clocks) as workers,
                rechecking(
                    self._stored_best, workers, clock, search.timeout, self._file, contents
                ),
                storing(),
            ):
                self._is_checked = True
                self._run(workers, order, root)
                self._report_problems()
        except KeyboardInterrupt as error:
            if not (self._is_checked and scores.has_result(self.metric)):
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
        """Where no candidate can win, any with a score shows whether the scores still hold."""
        scored = (x for x in self._stored if not math.isnan(x.mean_loss(self.metric)))
        best = self.board.best() or next(scored, None)
        if best is None or not any(best.params is each.params for each in self._stored):
            return None
        return self._earlier.stored_best(best, self._validations.of(best))

    def _run(self, workers: Workers, order: list[int], root: CallbackTask) -> None:
        search, clock, plan, pool = self.search, self.clock, self.plan, self.pool
        ways = search.batch_size, plan.race, plan.ends_by_clock, workers.can_kill
        queue = self._queue = CandidateQueue(self.proposals, self.board, order, *ways)
        running, history = queue.resume(), self.proposals.search.history
        ends = plan.n_iter, search.patience, search.callback, search.timeout
        limits = Limits(self.proposals.search, clock, *ends, fresh_patience=search.warm_start)
        limits.count_as_started(len(self.scores) - len(history))
        self._limits, refit_rows = limits, self.data.n_samples if search.refit else 0
        sizes = training_sizes(self.folds)
        deadline = Deadline(clock, sizes, refit_rows, workers.count())
        restored = pool.to_restore(self.scores, workers.count()) if pool else []
        running += [
            queue.again(i) for i in restored if deadline.allows(order, self._stored[i].fits)
        ]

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
                queue,
                running,
                self.board,
                self._validations,
                limits,
                deadline,
                pool,
                reporter,
                has_shared_mistake=partial(
                    has_shared_mistake, self.board, self.data, self.families
                ),
            )
            self._failures = schedule.failures
            run(schedule, workers, limits, self._file, progress=search.progress)
            firsts = schedule.opening.first_fits.items()
            self._unrefitted = {k: fit for k, fit in firsts if not deadline.allows_refit([fit])}
        finally:
            task.end()
            del self.folds[self.scores.n_splits :]

    def _report_problems(self) -> None:
        search, scores = self.search, self.scores
        if not scores:
            raise TimeoutError(f"No fit has finished. {self._limits.reason} Allow more time.")
        report_failures(self.board, self._failures, search.error_score, self.data)
        self._limits.warn_of_early_end(count_compared(self.board))
        if self._queue.is_space_used_up and self.plan.n_iter is not None:
            warn(
                f"The total space of parameters is smaller than n_iter={self.plan.n_iter}, "
                f"so the search ends after {len(scores)} candidates."
            )
        check_winner(self.board, self.proposals, self._stored)
        if self.metric is None and len(metrics := scores.metrics() or []) > 1:
            warn(
                f"Of the metrics {metrics}, the search has optimized the first. "
                "Name one in target_metric to choose, and to silence this warning."
            )
