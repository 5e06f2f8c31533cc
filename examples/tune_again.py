"""Tune a model, get more data, and tune it again from what the first search found.

The data is scikit-learn's copy of the UCI handwritten digits (Alpaydin and Kaynak, 1998).
"""

from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.svm import SVC

from asoc_plugins.sklearn import ASOCSearchCV

# The test rows are set aside first. A prior that had seen them would leak them into the model.
x_train, x_test, y_train, y_test = train_test_split(*load_digits(return_X_y=True), random_state=0)

first = ASOCSearchCV(SVC(), n_iter=30, random_state=0).fit(x_train[:300], y_train[:300])
print(f"30 candidates on 300 rows: {first.score(x_test, y_test):.4f}")

again = ASOCSearchCV(SVC(), n_iter=5, prior=first, random_state=0).fit(x_train, y_train)
print(f"5 more on all {len(x_train):,} rows chose", again.best_estimator_)
print(f"Held-out accuracy: {again.score(x_test, y_test):.4f}")
