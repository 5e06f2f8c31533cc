"""Choose between two models and tune them, with `ASOCSearchCV` in place of `RandomizedSearchCV`.

The data is scikit-learn's copy of the Wisconsin breast cancer set (Wolberg, Street and
Mangasarian).
"""

from scipy.stats import loguniform
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from asoc_plugins.sklearn import ASOCSearchCV

x_train, x_test, y_train, y_test = train_test_split(
    *load_breast_cancer(return_X_y=True), random_state=0
)
space = [
    {"model": [SVC()], "model__C": loguniform(1e-2, 1e3), "model__gamma": loguniform(1e-5, 1)},
    {"model": [KNeighborsClassifier()], "model__n_neighbors": range(1, 51)},
]
pipeline = Pipeline([("scale", StandardScaler()), ("model", SVC())])
search = ASOCSearchCV(pipeline, space, n_iter=30, random_state=0, progress=True)
search.fit(x_train, y_train)

print("Best model:", search.best_estimator_["model"])
print(f"Cross-validated accuracy: {search.best_score_:.4f}")
print(f"Held-out accuracy: {search.score(x_test, y_test):.4f}")
