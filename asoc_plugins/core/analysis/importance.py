"""Which parameters matter, and whether the results are enough to say so."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from asoc_plugins.core.analysis.landscape import Landscape
from asoc_plugins.core.support import Floats, Mask, one_blas_thread

BATCHES, BATCH_SIZE = 4, 256  # Each function is measured on one batch of uniform points.
SPARE = 8  # Points are oversampled by this factor, since some lie where evaluations fail.
FENCE = 3.0  # A loss is cut to this many times the gap from the least to the upper quartile.
# A numeric parameter counts as hardly varied unless at least `FEWEST_AWAY` results lie `AWAY` of
# its range or more from its median.
FEWEST_AWAY, AWAY = 3, 0.2
FEWEST_OTHERS = 2  # A choice needs this many results with other options than its commonest.
SURE = 0.95  # A claim about one parameter must hold for this share of the functions.
NOTABLE_SHARE = 0.08  # A parameter with a larger share matters.
# The shares are given only if the model leaves less than this of the variance unexplained.
# On real trainings it leaves more, and a share that it finds small is often large.
MOST_MISFIT = 0.03


@dataclass(frozen=True)
class Importance:
    guesses: dict[str, float]  # The likeliest share of every parameter, largest first.
    shares: dict[str, float]  # The same among those tested. It is empty if they are in doubt.
    untested: list[str]  # Those that were hardly varied, or work at only one value.
    notable: list[str]  # Those that surely matter, even if the shares are in doubt.

    @classmethod
    def of(cls, landscapes: Sequence[Landscape]) -> "Importance":
        """With a landscape for each of several objectives, their shares are averaged."""
        names = np.array(list(landscapes[0].space.columns), dtype=object)
        is_varied = np.isin(np.arange(len(names)), landscapes[0].columns)
        effects = [_total_effects(landscape) for landscape in landscapes]
        among_all = np.mean([_shares(np.nan_to_num(each)) for each in effects], axis=0)
        is_reliable = all(landscape.is_reliable for landscape in landscapes)
        variation = np.min([_variation(each) for each in landscapes], axis=0)
        variation[np.isnan(effects).any(axis=(0, 1))] = 0
        is_notable = is_reliable & (np.quantile(among_all, 1 - SURE, axis=0) > NOTABLE_SHARE)
        is_notable &= variation > 0
        # One result may be enough to show a large effect, but not to rule one out.
        is_out = (variation < 1) & is_varied & ~is_notable
        tested = [_shares(np.where(is_out, 0, np.nan_to_num(each))) for each in effects]
        is_known = is_reliable and bool(np.any(tested))
        is_known &= max(each.misfit for each in landscapes) < MOST_MISFIT
        guesses = _ranked(names, among_all if among_all.any() else is_varied[None].astype(float))
        return cls(
            guesses,
            _ranked(names[~is_out], np.mean(tested, axis=0)[:, ~is_out]) if is_known else {},
            names[is_out].tolist(),
            [name for name in guesses if name in names[is_notable]],
        )


def _shares(effects: Floats) -> Floats:
    totals = effects.sum(axis=-1, keepdims=True)
    return np.asarray(effects / np.where(totals > 0, totals, 1))


def _ranked(names: np.ndarray, shares: Floats) -> dict[str, float]:
    pairs = zip(names.tolist(), _shares(shares.mean(axis=0)).tolist(), strict=True)
    return dict(sorted(pairs, key=lambda pair: -pair[1]))


def _variation(landscape: Landscape) -> Floats:
    """For each parameter, the results away from its usual value, as a share of those needed."""
    variation = np.zeros(len(landscape.space))
    for column in landscape.columns:
        entries = landscape.coordinates[:, column]
        if not (entries := entries[~np.isnan(entries)]).size:
            continue
        if landscape.space.is_choice[column]:
            others = len(entries) - np.bincount(entries.astype(int)).max()
            variation[column] = others / FEWEST_OTHERS
        else:
            reach = AWAY * np.ptp(landscape.ranges[:, column])
            away = np.count_nonzero(np.abs(entries - np.median(entries)) > reach)
            variation[column] = away / FEWEST_AWAY
    return variation


def _total_effects(landscape: Landscape) -> Floats:
    """For each function and parameter, the mean squared change when that parameter is redrawn.

    These are Sobol's total effects by Jansen's estimator, over the part of the space where
    evaluations succeed. They count what a parameter does together with others, and a conditional
    one only where it is active. A parameter that cannot change within that part has NaN.
    """
    effects = np.zeros((len(landscape.functions), len(landscape.space)))
    is_changed = np.zeros(len(landscape.space), dtype=bool)
    for batch in range(BATCHES):
        features, moves = _moves(landscape, batch)
        is_changed[list(moves)] = True
        for place in range(batch, len(effects), BATCHES):
            function = landscape.functions[place]
            with one_blas_thread():
                products = function.products(features)
                values = function.values(products)
                least = values.min(initial=0)
                fence = least + FENCE * (np.quantile(values, 0.75) - least) if values.size else 0
                for column, (changed, succeeds) in moves.items():
                    moved = products
                    for other in changed.keys() & function.coefficients.keys():
                        moved = moved / function.factors(other, features[other])
                        moved *= function.factors(other, changed[other])
                    if moved is not products:
                        change = function.values(moved).clip(max=fence) - values.clip(max=fence)
                        effects[place, column] = np.mean(change[succeeds] ** 2)
    return np.where(is_changed, effects, np.nan)


def _moves(
    landscape: Landscape, seed: int
) -> tuple[dict[int, Floats], dict[int, tuple[dict[int, Floats], Mask]]]:
    """The features of uniform points that succeed, and a move of the points for each column.

    A move redraws that column. It has the features that change, which include those of any
    parameters that depend on the column, and says which points still succeed.
    """
    space, succeeds = landscape.space, landscape.outcomes.succeeds
    points = landscape.draws(SPARE * BATCH_SIZE, seed)
    points = points[succeeds(landscape.rows(points))][:BATCH_SIZE]
    full, others = space.decode(points), space.decode(landscape.draws(len(points), BATCHES + seed))
    rows, moves = landscape.outcomes.conditions.apply(full), {}
    coordinates, redrawn = space.encode(full), space.encode(others)
    seen = np.where(np.isnan(rows), np.nan, coordinates)
    for column in landscape.columns:
        moved = full.copy()
        moved[:, column] = others[:, column]
        moved = landscape.outcomes.conditions.apply(moved)
        still_succeeds, is_inactive = succeeds(moved), np.isnan(moved)
        is_new = (moved[:, column] != rows[:, column]) & ~is_inactive[:, column]
        if (is_new & still_succeeds).any():
            changed = {}
            for other in {column, *np.flatnonzero((is_inactive != np.isnan(rows)).any(axis=0))}:
                entries = (redrawn if other == column else coordinates)[:, other]
                if other in landscape.columns:
                    entries = np.where(is_inactive[:, other], np.nan, entries)
                    changed[int(other)] = landscape.features(other, entries)
            moves[column] = changed, still_succeeds
    features = {c: landscape.features(c, seen[:, c]) for c in landscape.columns}
    return features, moves
