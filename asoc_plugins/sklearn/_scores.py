"""The candidates scored so far: their fits, their ranking, and `cv_results_`.

The names of the fields of `Fit`, `Candidate` and `Scores` are the keys of the stored format.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, fields, replace
from enum import StrEnum
from statistics import fmean
from typing import Any

import numpy as np
from scipy.stats import rankdata

from asoc_plugins.core.saving import Record, open_record, with_header
from asoc_plugins.core.stopping import Race
from asoc_plugins.core.support import Floats, Indices, Mask
from asoc_plugins.sklearn._private_api import ERROR, SCORED, param_columns

FAR = 3  # A model is far behind if it trails by so many standard deviations of the best's folds.


@dataclass(frozen=True)
class Fit:
    """One candidate on one fold. A score is a number, or a dict by metric."""

    fold: int
    test_scores: Any
    fit_time: float  # NaN if it is not known.
    score_time: float
    train_scores: Any = None
    ladder_time: float = 0.0  # The seconds of scoring a booster at other numbers of rounds.
    error: str | None = None  # Why the fit failed.
    score_error: str | None = None  # Why only its scoring did.
    # The other fields are not stored.
    is_killed: bool = False  # Whether it exceeded the timeout, or its process died.
    traceback: str | None = None
    model: Any = None  # `Shared`, for an ensemble.
    chosen: Mapping[str, Any] | None = None  # If time ran out, the booster's `chosen_settings`.

    @property
    def seconds(self) -> float:
        total = self.fit_time + self.score_time + self.ladder_time
        return 0.0 if math.isnan(total) else total

    def to_record(self) -> Record:
        names = "fold", "test_scores", "fit_time", "score_time"
        optional = "train_scores", "ladder_time", "error", "score_error"
        changed = [name for name in optional if getattr(self, name) != getattr(Fit, name)]
        return {name: getattr(self, name) for name in (*names, *changed)}


class Status(StrEnum):
    RUNNING = "running"
    FINISHED = "finished"  # It has a fit on every fold.
    DROPPED = "dropped"  # By the race.
    OUT_OF_TIME = "out of time"
    FAILED = "failed"  # Each of its fits raised.
    KILLED = "killed"  # A fit exceeded the timeout, or its process died.


@dataclass(frozen=True, eq=False)
class Candidate:
    """A row of `cv_results_`."""

    params: dict[str, Any]
    fits: list[Fit]  # Sorted by fold.
    status: Status
    family: int = 0
    found: str | None = None  # The name in `params` of a booster's rounds, if those were found.
    is_barred: bool = False  # Whether `feasible` has since forbidden it.

    @property
    def has_failed(self) -> bool:
        return self.status in (Status.FAILED, Status.KILLED)

    def mean_loss(self, metric: str | None) -> float:
        """Its negated mean score on the folds that it has."""
        if self.has_failed:
            return math.nan
        with np.errstate(invalid="ignore", over="ignore"):  # Scores may be infinite.
            # Since Python 3.12, the built-in `sum` rounds differently from NumPy in `cv_results_`.
            return float(fold_losses(self.fits, metric).sum() / len(self.fits))

    def is_complete(self, metric: str | None) -> bool:
        """Whether it has a finite score on every fold, and may win."""
        is_finished = self.status is Status.FINISHED and not self.is_barred
        return is_finished and bool(np.isfinite(fold_losses(self.fits, metric)).all())

    def cost(self, folds: int) -> float:
        """The seconds that it took on all the folds, or would have taken."""
        known = [fit.seconds for fit in self.fits if not math.isnan(fit.fit_time)]
        return folds * typical(known) if known else math.nan

    def to_record(self) -> Record:
        fits = [fit.to_record() for fit in self.fits]
        return vars(self) | {"fits": fits, "status": self.status.value}

    @classmethod
    def from_record(cls, record: Record) -> "Candidate":
        fits, status = [Fit(**fit) for fit in record["fits"]], Status(record["status"])
        family, found, is_barred = record["family"], record["found"], record["is_barred"]
        return cls(record["params"], fits, status, family, found, is_barred)


@dataclass
class Scores:
    """All that a later `fit` needs in order to continue a search."""

    seed: int
    setup: dict[str, str] = field(default_factory=dict)  # The data and settings, by `setup_of`.
    n_splits: int = 0
    folds: list[Any] | None = None  # Kept only if the splitter would not give them again.
    models: list[str] = field(default_factory=list)  # The names in a list or a dict of them.
    has_spread_folds: bool = False  # Whether they are the first of `spread_folds`.
    scoring: str | None = None  # The argument that the search began with, if that was a string.
    candidates: list[Candidate] = field(default_factory=list)
    # The position of the first candidate proposed, once it has ended. Others may end sooner.
    baseline: int | None = None
    has_given_up: bool = False  # Whether the search has ended in the error that nothing works.
    # The positions that `put` has changed, in turn, for the checkpoint's journal. Not stored.
    written: list[int] = field(default_factory=list, init=False)

    def __len__(self) -> int:
        return len(self.candidates)

    def put(self, position: int, candidate: Candidate) -> None:
        """Add the candidate at the end, or replace what it was when it had fewer folds."""
        self.candidates[position : position + 1] = [candidate]
        self.written.append(position)

    def with_baseline_first(self) -> "Scores":
        order = sorted(range(len(self)), key=lambda position: position != self.baseline)
        candidates = [self.candidates[position] for position in order]
        return replace(self, candidates=candidates, baseline=self.baseline and 0)

    def metrics(self) -> list[str] | None:
        """The metrics' names, if the fits show that there are several."""
        tests = (fit.test_scores for each in self.candidates for fit in each.fits)
        return next((list(score) for score in tests if isinstance(score, dict)), None)

    def has_result(self, metric: str | None) -> bool:
        return any(not math.isnan(each.mean_loss(metric)) for each in self.candidates)

    def to_record(self) -> Record:
        stored = {f.name: getattr(self, f.name) for f in fields(self) if f.init}
        candidates = [each.to_record() for each in self.candidates]
        return with_header("search", stored | {"candidates": candidates})

    @classmethod
    def from_record(cls, state: Any) -> "Scores":
        with open_record("search", state, "the earlier search") as stored:
            scores = cls(**{f.name: copy(stored[f.name]) for f in fields(cls) if f.init})
            scores.candidates = list(map(Candidate.from_record, stored["candidates"]))
            return scores


class Leaderboard:
    """Ranks the scores by one metric. With None, that is the first or the only one."""

    def __init__(self, scores: Scores, metric: str | None) -> None:
        self.scores, self.metric = scores, metric
        complete = [each for each in scores.candidates if each.is_complete(metric)]
        losses = np.array([fold_losses(each.fits, metric) for each in complete])
        self.race = Race(losses) if complete else None  # Against the complete candidates.
        self.best_of: dict[int, Candidate] = {}  # The best complete one of each family.
        for candidate in complete:
            self._update_best(candidate)

    def put(self, position: int, candidate: Candidate) -> None:
        self.scores.put(position, candidate)
        if candidate.is_complete(self.metric):
            losses = fold_losses(candidate.fits, self.metric)
            self.race = Race(losses[None]) if self.race is None else self.race.joined_by(losses)
            self._update_best(candidate)

    def loss(self, candidate: Candidate) -> float:
        """Its negated mean score. If it lacks some folds, this is the race's estimate."""
        if self.race is None or candidate.status not in (Status.DROPPED, Status.OUT_OF_TIME):
            return candidate.mean_loss(self.metric)
        fits = candidate.fits
        return self.race.estimate(fold_losses(fits, self.metric), folds_of(fits))

    def drops(self, fits: Sequence[Fit]) -> bool:
        """Whether a candidate with these fits is too far behind to go on."""
        if self.race is None or len(fits) == self.scores.n_splits:
            return False
        return bool(self.race.drops(fold_losses(fits, self.metric)[None], folds_of(fits))[0])

    def is_far_behind(self, fits: Sequence[Fit]) -> bool:
        """Whether it trails by so much that it is unlikely to be of use even in a blend."""
        if self.race is None or (best := self.best()) is None:
            return False
        spread = fold_losses(best.fits, self.metric).std()
        return bool(self._lead(fits) < -FAR * spread)

    def best(self) -> Candidate | None:
        """The candidate that would be refitted now."""
        return self.unfinished_best() or min(self.best_of.values(), key=self.loss, default=None)

    def would_win(self, candidate: Candidate) -> bool:
        best = self.best()
        if best is None or not candidate.is_complete(self.metric):
            return False
        return self.loss(candidate) < self.loss(best)

    def unfinished_best(self) -> Candidate | None:
        """A model's first candidate, if the clock has cut it short while it led on its folds."""
        firsts = [x for x in self._first_candidates() if x.status is Status.OUT_OF_TIME]
        firsts = [x for x in firsts if not (x.is_barred or math.isnan(x.mean_loss(self.metric)))]
        if self.race:
            ahead = (x for x in firsts if self._lead(x.fits) > 0)
            return max(ahead, key=lambda x: self._lead(x.fits), default=None)
        return min(firsts, key=lambda x: fold_losses(x.fits, self.metric)[0], default=None)

    def _lead(self, fits: Sequence[Fit]) -> float:
        """How far these fits are ahead of the best complete candidate, on their folds."""
        assert self.race is not None
        return self.race.lead(fold_losses(fits, self.metric), folds_of(fits))

    def _first_candidates(self) -> Iterable[Candidate]:
        """The baseline, and with several models, the first candidate of each other model."""
        scores, candidates = self.scores, self.scores.candidates
        firsts = {x.family: x for x in reversed(candidates)} if len(scores.models) > 1 else {}
        if scores.baseline is not None:
            firsts[candidates[scores.baseline].family] = candidates[scores.baseline]
        return firsts.values()

    def _update_best(self, candidate: Candidate) -> None:
        holder = self.best_of.get(candidate.family, candidate)
        self.best_of[candidate.family] = min(holder, candidate, key=self.loss)


def check_metric(metric: str | None, metrics: list[str] | None) -> None:
    """Raise if there are several metrics, and the one to optimize is not among them."""
    if metrics is not None and (not metrics or metric not in (None, *metrics)):
        raise ValueError(
            f"scoring has the metrics {metrics}, but not the one to optimize, {metric!r}: "
            "name one of them in refit or target_metric"
        )


def pick(scores: Any, metric: str | None) -> float:
    """That metric's score, from a number or a dict of them. None is the first metric."""
    if not isinstance(scores, dict):
        return float(scores)
    if metric not in scores:
        check_metric(metric, list(scores))
    return float(scores[next(iter(scores)) if metric is None else metric])


def fold_losses(fits: Sequence[Fit], metric: str | None) -> Floats:
    return np.array([-pick(fit.test_scores, metric) for fit in fits])


def folds_of(fits: Sequence[Fit]) -> Indices:
    return np.array([fit.fold for fit in fits], dtype=np.intp)


def seconds(fits: Sequence[Fit]) -> float:
    return sum(fit.seconds for fit in fits)


def typical(times: Iterable[float]) -> float:
    """Their mean, but without one that stands out, as when a compiler warms up."""
    *others, longest = sorted(times)
    is_outlier = others and longest > 3 * others[-1]
    return fmean(others if is_outlier else [*others, longest])


def reason(fits: Sequence[Fit], metric: str | None) -> str | None:
    """What first went wrong in these fits, if anything did."""
    for fit in fits:
        if found := fit.error or fit.score_error:
            return found
        if math.isnan(pick(fit.test_scores, metric)):
            return "The score is NaN."
    return None if fits else "The reason was not stored."


def results_table(
    scores: Scores, target: str | None, error_score: Any, *, with_train: bool, is_raced: bool
) -> dict[str, Any]:
    """`cv_results_`. `target` is the optimized metric, or None for the first or the only one."""
    scores = scores.with_baseline_first()
    candidates, count, metrics = scores.candidates, scores.n_splits, scores.metrics()
    scored = np.array([0 if each.has_failed else len(each.fits) for each in candidates])
    is_dropped = (scored > 0) & (scored < count)
    table: dict[str, Any] = {}
    for name in "fit_time", "score_time":
        times, _ = _by_fold(candidates, count, name, None)
        times[scored == 0] = math.nan
        table[f"mean_{name}"], table[f"std_{name}"] = _mean_and_std(times, ~np.isnan(times))
    params = [each.params for each in candidates]
    if scores.models:
        names = [scores.models[each.family] for each in candidates]
        table["model"] = np.array(names, dtype=object)
    table |= param_columns(params) | {"params": params}
    for metric in metrics or (None,):
        for kind in ["test", "train"] if with_train else ["test"]:
            name = f"{kind}_{'score' if metric is None else metric}"
            values, is_known = _by_fold(candidates, count, f"{kind}_scores", metric)
            is_missed = ~is_known & (scored == 0)[:, None]  # After a failure.
            values[is_missed] = math.nan if error_score == "raise" else error_score
            table |= {f"split{fold}_{name}": values[:, fold] for fold in range(count)}
            means, deviations = _mean_and_std(values, is_known | is_missed)
            table[f"mean_{name}"], table[f"std_{name}"] = means, deviations
            if kind == "test":
                tiers = np.where(scored < count, 1, 0)
                if is_dropped.any() and (not metrics or metric == (target or metrics[0])):
                    _estimate(Leaderboard(scores, metric), is_dropped, means, tiers)
                table[f"rank_{name}"] = _ranks(candidates, means, tiers)
    if is_raced or is_dropped.any():
        table[SCORED] = scored
    if any(reasons := [reason(each.fits, target) for each in candidates]):
        table[ERROR] = np.array(reasons, dtype=object)
    return table


def _by_fold(
    candidates: Sequence[Candidate], count: int, field: str, metric: str | None
) -> tuple[Floats, Mask]:
    """That field of each fit, or NaN, and whether there is such a fit."""
    values = np.full((len(candidates), count), math.nan)
    is_known = np.zeros(values.shape, dtype=bool)
    for row, candidate in enumerate(candidates):
        for fit in candidate.fits:
            values[row, fit.fold] = pick(getattr(fit, field), metric)
            is_known[row, fit.fold] = True
    return values, is_known


def _mean_and_std(values: Floats, is_known: Mask) -> tuple[Floats, Floats]:
    """Of each row. From one fold of several, the deviation is unknown rather than zero."""
    counts = is_known.sum(axis=1)
    with np.errstate(all="ignore"):  # Scores may be infinite.
        means = np.where(is_known, values, 0).sum(axis=1) / counts
        variances = np.where(is_known, (values - means[:, None]) ** 2, 0).sum(axis=1) / counts
    return means, np.where(counts < min(2, values.shape[1]), math.nan, np.sqrt(variances))


def _estimate(board: Leaderboard, is_dropped: Mask, means: Floats, tiers: Any) -> None:
    """Give the dropped candidates the race's estimates. An unfinished winner keeps its mean."""
    winner = board.unfinished_best()
    for row in np.flatnonzero(is_dropped).tolist():
        if (candidate := board.scores.candidates[row]) is winner:
            tiers[row] = -1
        else:
            means[row] = -board.loss(candidate)


def _ranks(candidates: Sequence[Candidate], means: Floats, tiers: Any) -> Any:
    """Rank by tier, and within a tier by the mean.

    The `tiers` are -1 for an unfinished winner, 0 with every fold, and 1 with fewer. After them
    come NaN, and then the barred and the killed, since the refit of a killed one could hang.
    """
    is_last = [each.status is Status.KILLED or each.is_barred for each in candidates]
    tiers = np.select([np.array(is_last), np.isnan(means)], [3, 2], tiers)
    places = rankdata(np.nan_to_num(-means), method="dense") + tiers * len(means)
    return rankdata(places, method="min").astype(np.int32)
