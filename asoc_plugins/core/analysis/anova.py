"""Draw functions that could have given some results, from a Gaussian process with an ANOVA kernel.

The kernel is Π(1 + aᵢ kᵢ) - 1, with a factor for each parameter. Multiplied out, it is the sum of
the parameters' own effects and of their interactions. An amplitude aᵢ may be exactly zero. The
amplitudes and the other settings are not fitted but sampled, by the Metropolis method. So where
the results allow several explanations, the functions differ.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from asoc_plugins.core.support import Floats

CHAINS, FUNCTIONS = 2, 24  # Independent Metropolis chains, and the functions drawn from each.
# A chain sweeps over all settings as often as fits in `STEPS`, within the limits of `SWEEPS`.
# Longer chains take longer, and agree better. A step costs more with more results: with
# `DOUBLE_COST` of them it counts twice.
STEPS, SWEEPS, DOUBLE_COST = 2600, (24, 120), 64
PRIOR_TERMS = 16  # A draw from the prior is a sum of this many products, to be nearly normal.
JITTER = 1e-8  # Noise, as a share of the kernel's variance, that keeps it positive definite.
# No value is taken as more exact than this. Else ties at the best would reward a strong warping.
RESOLUTION = 1e-3
# The prior probability that a parameter has an effect. It is lowered where more than
# `MOST_EFFECTS` parameters would be expected to have an effect.
HAS_EFFECT, MOST_EFFECTS = 0.9, 10
LOG_AMPLITUDE = -1.0, 2.0  # The mean and the deviation of an amplitude's log-normal prior.
STEP_SIZE = 0.4  # Of a Metropolis step, as a share of the prior's standard deviation.
MAX_EXPONENT = 30  # Keeps a value finite when its warping is undone.


class _Settings(NamedTuple):
    """What all parameters share. Each is a logarithm, but for `roughness`, which is a logit."""

    interaction: float  # A factor on all variances. The larger, the more interactions count.
    roughness: float  # The factor from one degree's variance to that of the next.
    noise: float  # The variance of the noise.
    warping: float  # With this as w, the process models log(1 + w y) / w in place of y.
    error: float  # A factor on the errors of the estimated values.


# The settings' normal priors. They are wide, and favour smooth effects with little noise.
MEANS = _Settings(interaction=-0.5, roughness=-1.5, noise=-3.5, warping=-2, error=-1)
DEVIATIONS = _Settings(interaction=2, roughness=2, noise=3, warping=1.5, error=0.7)


class Features(NamedTuple):
    """The values of one parameter, with a row of features for each. Zeros add no effect."""

    matrix: Floats
    degrees: Floats  # For each feature, the power of the roughness that its variance has.


@dataclass(frozen=True, eq=False)
class Function:
    """A constant plus a weighted sum of products, which have one factor for each parameter."""

    coefficients: dict[int, Floats]  # By column. A parameter without effect has none.
    weights: Floats
    constant: float
    warping: float
    noise: float  # Its standard deviation, before the warping is undone.
    left_out: Floats  # Each result's value, as predicted from all the others.

    def factors(self, column: int, features: Floats) -> Floats:
        factors = features @ self.coefficients[column]
        factors += 1
        return factors

    def products(self, features: dict[int, Floats]) -> Floats:
        products = np.ones((len(next(iter(features.values()))), len(self.weights)))
        for column in self.coefficients:
            products *= self.factors(column, features[column])
        return products

    def values(self, products: Floats) -> Floats:
        return _unwarped(self.constant + products @ self.weights, self.warping)

    def noise_at(self, values: Floats) -> Floats:
        """The standard deviation of the noise, which the warping makes larger at larger values."""
        return self.noise * (1 + self.warping * values)


def _unwarped(targets: Floats, warping: float) -> Floats:
    return np.asarray(np.expm1(np.minimum(warping * targets, MAX_EXPONENT)) / warping)


def draw_functions(
    features: dict[int, Features], values: Floats, errors: Floats
) -> list[Function]:
    """Functions from the posterior, given the results' `values`.

    The values are scaled so that the least is zero and a typical one is about 1. `errors` are
    their standard errors, which are zero except for estimated values.
    """
    rng, functions = np.random.default_rng(0), []
    cost = (len(features) + len(MEANS)) * (1 + (len(values) / DOUBLE_COST) ** 2)
    sweeps = int(np.clip(STEPS / cost, *SWEEPS))
    kept = np.linspace(sweeps // 2, sweeps - 1, FUNCTIONS).astype(int).tolist()
    for _ in range(CHAINS):
        chain = _Chain(features, values, errors, rng)
        for sweep in range(sweeps):
            chain.sweep()
            functions += [chain.draw() for _ in range(kept.count(sweep))]
    return functions


class _State(NamedTuple):
    amplitudes: dict[int, float]  # By column, the logarithms of those that are not zero.
    settings: _Settings
    product: Floats  # The kernel matrix plus one.


class _Fit(NamedTuple):
    """The process of one state. Its mean and its overall variance are integrated out."""

    log_likelihood: float
    cholesky: Floats  # Of the kernel matrix plus the `noises`.
    noises: Floats
    targets: Floats
    mean: float
    mean_precision: float
    squares: float  # The sum of the squares of the whitened residuals.


class _Chain:
    def __init__(
        self,
        features: dict[int, Features],
        values: Floats,
        errors: Floats,
        rng: np.random.Generator,
    ) -> None:
        self._features, self._values, self._errors, self._rng = features, values, errors, rng
        chance = min(HAS_EFFECT, MOST_EFFECTS / len(features))
        # Only half of the steps from an effect propose to remove it, hence the 2.
        self._log_odds_of_adding = math.log(chance / (1 - chance) / 2)
        first = LOG_AMPLITUDE[0] - math.log(len(features))
        self._state = self._built(dict.fromkeys(features if chance > 0.5 else (), first), MEANS)
        self._fit = self._fitted(self._state)

    def sweep(self) -> None:
        for column in self._rng.permutation(list(self._features)).tolist():
            self._step_amplitude(column)
        for name, mean, deviation in zip(MEANS._fields, MEANS, DEVIATIONS, strict=True):
            if name != "error" or self._errors.any():
                amplitudes, settings, product = self._state
                value, log_odds = self._nearby(getattr(settings, name), mean, deviation)
                settings = settings._replace(**{name: value})
                if name in ("interaction", "roughness"):
                    product = self._built(amplitudes, settings).product
                self._consider(_State(amplitudes, settings, product), log_odds)

    def _step_amplitude(self, column: int) -> None:
        """Propose to give the parameter an effect, to remove its effect, or to change it."""
        amplitudes, settings, product = self._state
        amplitudes = dict(amplitudes)
        new: float | None
        if (old := amplitudes.pop(column, None)) is None:
            new, log_odds = self._rng.normal(*LOG_AMPLITUDE), self._log_odds_of_adding
        else:
            product = product / self._factor(column, old, settings)
            is_removed = self._rng.random() < 0.5
            removal = None, -self._log_odds_of_adding
            new, log_odds = removal if is_removed else self._nearby(old, *LOG_AMPLITUDE)
        if new is not None:
            amplitudes[column], product = new, product * self._factor(column, new, settings)
        self._consider(_State(amplitudes, settings, product), log_odds)

    def _nearby(self, old: float, mean: float, deviation: float) -> tuple[float, float]:
        """A random step, and the log odds that a normal prior gives it."""
        new = self._rng.normal(old, STEP_SIZE * deviation)
        return new, ((old - mean) ** 2 - (new - mean) ** 2) / (2 * deviation**2)

    def _consider(self, state: _State, log_odds: float) -> None:
        try:
            fit = self._fitted(state)
        except np.linalg.LinAlgError:
            return
        if fit.log_likelihood - self._fit.log_likelihood + log_odds > -self._rng.exponential():
            self._state, self._fit = state, fit

    def _variances(self, column: int, amplitude: float, settings: _Settings) -> Floats:
        variances = (1 + math.exp(-settings.roughness)) ** -self._features[column].degrees
        total = math.exp(amplitude + settings.interaction)
        return np.asarray(variances * (total / variances.sum()))

    def _factor(self, column: int, amplitude: float, settings: _Settings) -> Floats:
        matrix = self._features[column].matrix
        factor = (matrix * self._variances(column, amplitude, settings)) @ matrix.T
        factor += 1
        return factor

    def _built(self, amplitudes: dict[int, float], settings: _Settings) -> _State:
        product = np.ones((len(self._values), len(self._values)))
        for column, amplitude in amplitudes.items():
            product *= self._factor(column, amplitude, settings)
        return _State(amplitudes, settings, product)

    def _fitted(self, state: _State) -> _Fit:
        settings, count = state.settings, len(self._values)
        warping, matrix = math.exp(settings.warping), state.product - 1
        logs = np.log1p(warping * self._values)
        targets = logs / warping
        errors = (RESOLUTION + math.exp(settings.error) * self._errors) * np.exp(-logs)
        shares = JITTER + errors**2 / (targets @ targets / count - (targets.sum() / count) ** 2)
        noises = math.exp(settings.interaction + settings.noise) + matrix.trace() / count * shares
        matrix.flat[:: count + 1] += noises
        cholesky, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
        white = np.ones((count, 2), order="F")
        white[:, 1] = targets
        white = lapack.dtrtrs(cholesky, white, lower=True, overwrite_b=True)[0]
        (precision, cross), (_, squares) = (white.T @ white).tolist()
        if failed or not (squares := squares - cross**2 / precision) > 0:
            raise np.linalg.LinAlgError("the kernel matrix is not positive definite")
        # The second sum is the warping's Jacobian.
        likelihood = -float(np.log(cholesky.diagonal()).sum() + logs.sum())
        likelihood -= (math.log(precision) + (count - 1) * math.log(squares)) / 2
        return _Fit(likelihood, cholesky, noises, targets, cross / precision, precision, squares)

    def draw(self) -> Function:
        """A draw from the prior, plus the posterior mean of what it misses (Matheron's rule)."""
        rng, (amplitudes, settings, _), fit = self._rng, self._state, self._fit
        count, warping = len(self._values), math.exp(settings.warping)
        scale = math.sqrt(fit.squares / rng.chisquare(count - 1))
        mean = rng.normal(fit.mean, scale / math.sqrt(fit.mean_precision))
        coefficients, products = {}, np.ones((count, PRIOR_TERMS))
        for column, amplitude in amplitudes.items():
            matrix = self._features[column].matrix
            variances = self._variances(column, amplitude, settings)
            drawn = np.sqrt(variances)[:, None] * rng.normal(size=(len(variances), PRIOR_TERMS))
            products *= 1 + matrix @ drawn
            coefficients[column] = np.hstack([drawn, (matrix * variances).T])
        weights = np.full(PRIOR_TERMS, scale / math.sqrt(PRIOR_TERMS))
        prior = mean + (products - 1) @ weights + rng.normal(0, scale * np.sqrt(fit.noises))
        inverse = lapack.dtrtri(np.tril(fit.cholesky), lower=True)[0]
        weights = np.r_[weights, inverse @ (fit.targets - prior) @ inverse]
        misses = inverse @ (fit.targets - fit.mean) @ inverse / (inverse**2).sum(axis=0)
        noise = scale * math.exp((settings.interaction + settings.noise) / 2)
        left_out = _unwarped(fit.targets - misses, warping)
        return Function(coefficients, weights, mean - weights.sum(), warping, noise, left_out)
