"""Tune a digit classifier through Optuna with ASOC, and score it on held-out images.

The data is scikit-learn's copy of the UCI handwritten digits (Alpaydin and Kaynak, 1998).
"""

import argparse

import optuna
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.model_selection import cross_val_score, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.svm import SVC

from asoc_plugins import summarize
from asoc_plugins.optuna import ASOCSampler

SCALERS = {"standard": StandardScaler, "minmax": MinMaxScaler}


def build_model(trial):
    scaler = SCALERS[trial.suggest_categorical("scaler", list(SCALERS))]()
    # With fewer components the digits overlap, and one polynomial fit can take half a minute.
    pca = PCA(trial.suggest_int("components", 10, 60), random_state=0)
    svm = SVC(
        C=trial.suggest_float("C", 1e-2, 1e3, log=True),
        gamma=trial.suggest_float("gamma", 1e-4, 10, log=True),
        kernel=trial.suggest_categorical("kernel", ["rbf", "poly"]),
    )
    if svm.kernel == "poly":
        svm.set_params(
            degree=trial.suggest_int("degree", 2, 5), coef0=trial.suggest_float("coef0", 0, 2)
        )
    return make_pipeline(scaler, pca, svm)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    trials = parser.parse_args().trials

    images, digits = load_digits(return_X_y=True)
    x_train, x_test, y_train, y_test = train_test_split(
        images, digits, stratify=digits, random_state=0
    )

    def objective(trial):
        return cross_val_score(build_model(trial), x_train, y_train, cv=5).mean()

    print(f"Tuning PCA and an SVM on {len(x_train)} handwritten digits, {trials} trials")
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(direction="maximize", sampler=ASOCSampler(seed=0))
    study.optimize(objective, n_trials=trials, show_progress_bar=True)

    tuned = build_model(study.best_trial).fit(x_train, y_train)
    print(f"Held-out accuracy: {tuned.score(x_test, y_test):.4f} on {len(x_test)} digits\n")
    print(summarize(study))


if __name__ == "__main__":
    main()
