"""Tune a kernel regression through Nevergrad's registry with ASOC.

The data is scikit-learn's copy of the diabetes set (Efron, Hastie, Johnstone and Tibshirani).
"""

import nevergrad as ng
from sklearn.datasets import load_diabetes
from sklearn.model_selection import cross_val_score, train_test_split
from sklearn.svm import SVR

import asoc_plugins.nevergrad  # noqa: F401 (registers "ASOC")

x_train, x_test, y_train, y_test = train_test_split(
    *load_diabetes(return_X_y=True), random_state=1
)


def loss(kernel, **settings):
    return -cross_val_score(SVR(**kernel, **settings), x_train, y_train).mean()


parametrization = ng.p.Instrumentation(
    C=ng.p.Log(lower=0.1, upper=1e4),
    epsilon=ng.p.Scalar(init=10, lower=0).set_mutation(sigma=10),
    kernel=ng.p.Choice(
        [{"kernel": "linear"}, ng.p.Dict(kernel="rbf", gamma=ng.p.Log(lower=0.01, upper=100))]
    ),
)
parametrization.random_state.seed(0)
optimizer = ng.optimizers.registry["ASOC"](parametrization, budget=50)
best = optimizer.minimize(loss)

settings = dict(best.kwargs)
model = SVR(**settings.pop("kernel"), **settings).fit(x_train, y_train)
print("Best model:", model)
print(f"Cross-validated R2: {-best.loss:.4f}")
print(f"Held-out R2: {model.score(x_test, y_test):.4f}")
