"""Choose between two models and tune them with `ASOCSearchCV`.

The data is scikit-learn's copy of the Wisconsin breast cancer set (Wolberg, Street and
Mangasarian).
"""

from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from asoc_plugins.sklearn import ASOCSearchCV

x_train, x_test, y_train, y_test = train_test_split(
    *load_breast_cancer(return_X_y=True), random_state=0
)
models = [make_pipeline(StandardScaler(), model) for model in (SVC(), KNeighborsClassifier())]
search = ASOCSearchCV(models, random_state=0, progress=True).fit(x_train, y_train)

print("Best model:", search.best_estimator_[-1])
print(f"Cross-validated accuracy: {search.best_score_:.4f}")
print(f"Held-out accuracy: {search.score(x_test, y_test):.4f}")
