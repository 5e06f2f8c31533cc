"""The surrogate and the acquisition functions, against independent calculations."""

from dataclasses import replace

import moocore
import numpy as np
import pytest
from scipy import integrate, stats
from scipy.linalg import expm
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from asoc_plugins import Choice, Float
from asoc_plugins.core.auto.acquisition import log_expected_improvement
from asoc_plugins.core.auto.goals import NondominatedBoxes, Scalarisations
from asoc_plugins.core.space import Space
from asoc_plugins.core.surrogate import GaussianProcess, Kernel, Sample, fit
from asoc_plugins.core.surrogate.gaussian_process import SIGNAL_PRIOR
from asoc_plugins.core.surrogate.inputs import Inputs

SPACE = Space({"a": Float(-1, 1), "b": Float(-1, 1), "c": Float(-1, 1), "k": Choice([*"xyz"])})
TRANSFORMS = {
    "diagonal": np.array([2.0, 0.5, 1.0]),
    "full": np.array([[2, 1, 0], [0, 1, -1], [0.5, 0, 1.0]]),
}
each_transform = pytest.mark.parametrize("transform", TRANSFORMS.values(), ids=TRANSFORMS)


def points(count, seed):
    rng = np.random.default_rng(seed)
    return np.column_stack([rng.random((count, 3)), rng.integers(3, size=count)])


def model_of(transform, **options):
    x = points(25, 0)
    sample = Sample(x, np.sin(5 * x[:, 0]) + x[:, 1] * x[:, 3], np.zeros(25, int))
    kernel = replace(Kernel.initial(SPACE), transform=transform, log_noise=-3.0)
    return fit(SPACE, sample, kernel, **options)


def features(kernel, inputs):
    """Points whose Euclidean distances are the kernel's."""
    one_hot = kernel.choice_scales[0] * np.eye(3)[inputs.choices[:, 0].astype(int)]
    return np.hstack([kernel.apply(inputs.offsets), one_hot])


def reference(kernel, inputs, targets):
    process = GaussianProcessRegressor(
        Matern(nu=2.5), alpha=np.exp(kernel.log_noise), optimizer=None
    )
    return process.fit(features(kernel, inputs), targets)


def signal_of(process):
    return (process.y_train_ @ process.alpha_ + SIGNAL_PRIOR) / (
        len(process.alpha_) + SIGNAL_PRIOR
    )


@each_transform
def test_the_posterior_is_that_of_scikit_learn(transform):
    model, new = model_of(transform, fit_mean=False), points(9, 1)
    window, kernel = model.window, model.kernel
    theirs, inputs = reference(kernel, window.inputs, window.targets), window.encoder(new)
    mean, covariance = theirs.predict(features(kernel, inputs), return_cov=True)
    covariance *= signal_of(theirs)
    assert np.array(model.predict(new)) == pytest.approx(
        np.array([mean, covariance.diagonal() ** 0.5])
    )
    assert model.mean(new) == pytest.approx(mean)


def test_pending_points_narrow_the_posterior_and_leave_its_mean():
    model, pending, new = model_of(TRANSFORMS["full"]), points(3, 1), points(9, 2)
    before, given = model.predict(pending), model.given(pending)
    assert given.predict(new)[0] == pytest.approx(model.predict(new)[0])
    assert (given.predict(pending)[1] < 0.7 * before[1]).all()
    assert np.array_equal(model.predict(pending), before)


def test_a_prior_mean_is_what_the_model_expects_far_from_the_results():
    model = model_of(
        100 * TRANSFORMS["diagonal"], fit_mean=False, prior_mean=lambda *_: lambda x: 3 * x[:, 2]
    )
    assert model.predict(points(5, 1))[0] == pytest.approx(3 * points(5, 1)[:, 2], abs=0.01)
    assert model.mean(model.window.coordinates) == pytest.approx(model.window.targets, abs=0.3)


@each_transform
def test_the_gradients_are_those_of_the_marginal_likelihood(transform):
    model = model_of(transform, fit_mean=False)
    kernel, inputs, targets = model.kernel, model.window.inputs, model.window.targets
    gradients = GaussianProcess(kernel, inputs, targets, fit_mean=False).gradients()
    signal, rng = signal_of(reference(kernel, inputs, targets)), np.random.default_rng(0)

    def slope(change):
        values = [
            reference(*change(h), targets / signal**0.5).log_marginal_likelihood()
            for h in (1e-5, -1e-5)
        ]
        return (values[0] - values[1]) / 2e-5

    way = rng.normal(size=transform.shape)
    way += way.T

    def longer(h):
        return transform @ expm(-h * way) if kernel.is_full else transform * np.exp(-h * way)

    move = rng.normal(size=inputs.offsets.shape)
    changes = [
        (
            (gradients.numbers * way).sum(),
            lambda h: (replace(kernel, transform=longer(h)), inputs),
        ),
        (
            gradients.choices[0],
            lambda h: (replace(kernel, choice_scales=kernel.choice_scales * np.exp(-h)), inputs),
        ),
        (gradients.noise, lambda h: (replace(kernel, log_noise=kernel.log_noise + h), inputs)),
        (
            (gradients.inputs * move).sum(),
            lambda h: (kernel, Inputs(inputs.offsets + h * move, inputs.choices)),
        ),
    ]
    for gradient, change in changes:
        assert gradient == pytest.approx(slope(change), rel=1e-4)


def test_steps_learn_which_parameter_matters_and_the_noise():
    x, rng = points(80, 0), np.random.default_rng(0)
    sample = Sample(x, np.sin(6 * x[:, 0]) + rng.normal(0, 0.2, 80), np.zeros(80, int))
    model = fit(SPACE, sample, Kernel.initial(SPACE, plain=True), steps=40)
    assert model.kernel.transform[0] > 4 * model.kernel.transform[1:].max()
    targets = model.window.targets
    # The true values, passed through the same warp as the losses.
    without_noise = np.interp(np.sin(6 * x[:, 0]), np.sort(sample.values), np.sort(targets))
    assert model.noise == pytest.approx(np.std(targets - without_noise), rel=0.25)


def test_expected_improvement_is_the_mean_of_sampled_improvements():
    gains, deviations = np.array([-1, 0, 0.5, 3]), np.array([1, 2, 0.1, 4])
    draws = np.random.default_rng(0).normal(gains, deviations, (400_000, 4))
    found = np.exp(log_expected_improvement(gains, deviations))
    assert found == pytest.approx(np.maximum(draws, 0).mean(axis=0), rel=0.02)


@pytest.mark.parametrize("z", [8.0, 40.0, 300.0])
def test_expected_improvement_is_accurate_far_into_the_tail(z):
    rest, _ = integrate.quad(lambda t: t * np.exp(-t - (t / z) ** 2 / 2), 0, np.inf)
    found = log_expected_improvement(np.array([-z]), np.ones(1))[0]
    assert found == pytest.approx(stats.norm.logpdf(z) + np.log(rest / z**2), abs=1e-5)


def sampled_gains(objectives, count):
    """A front, its reference point, some Gaussians, and the volume that draws from each add."""
    rng, corner = np.random.default_rng(0), np.full(objectives, 1.2)
    front = rng.dirichlet(np.ones(objectives), 6)
    means, deviations = (
        rng.uniform(0, 0.8, (count, objectives)),
        rng.uniform(0.1, 0.3, (count, objectives)),
    )
    before = moocore.hypervolume(front, ref=corner)
    normal = stats.norm.ppf(stats.qmc.Sobol(objectives, seed=0).random(1024))
    gains = [
        np.mean(
            [
                moocore.hypervolume(np.vstack([front, x]), ref=corner) - before
                for x in mean + deviation * normal
            ]
        )
        for mean, deviation in zip(means, deviations, strict=True)
    ]
    return (front, corner), (means.T, deviations.T), gains


@pytest.mark.parametrize("objectives", [2, 3, 4])
def test_expected_hypervolume_is_the_mean_of_sampled_gains(objectives):
    front, gaussians, gains = sampled_gains(objectives, 3)
    found = np.exp(NondominatedBoxes(*front).log_expected_gain(*gaussians))
    assert found == pytest.approx(gains, rel=0.05)


def test_scalarisations_order_points_as_the_hypervolume_does():
    front, gaussians, gains = sampled_gains(5, 12)
    assert stats.spearmanr(Scalarisations(*front).log_expected_gain(*gaussians), gains)[0] > 0.7
