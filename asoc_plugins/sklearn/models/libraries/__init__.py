"""The default spaces: a module for each library of models.

To add a library, add one module here, and change nothing else. Name it after the top-level package
that defines the models' classes. For `from treelib.models import TreeClassifier`, this is all of
`treelib.py`::

    from asoc_plugins.core.space import Int
    from asoc_plugins.sklearn.models.library import Library, Ranges, Settings, leaf_size, log
    from asoc_plugins.sklearn.models.step_input import StepInput


    def _tree(own: Settings, data: StepInput) -> Ranges:
        return {
            "depth": Int(2, 12),
            "criterion": ["gini", "entropy"],
            "min_leaf": leaf_size(data),
            "penalty": log(1e-3, 10) if own["prune"] else None,
        }


    class TreeLib(Library):
        spaces = dict.fromkeys(["TreeClassifier", "TreeRegressor"], _tree)


    LIBRARY = TreeLib()

Every search imports every module here, so import the library itself only inside a function.
`Library` explains `spaces`, and what to add if the models depart from scikit-learn's conventions.
To see the result, call `asoc_plugins.sklearn.default_space(TreeClassifier())`. Add the library
to the `test` extra in pyproject.toml, and the tests fit both ends of each range, for each listed
class that it exports at its top level.

Which parameters are searched, and with which other settings each is valid, follows each library's
own documentation. The boosters' ranges, and the idea of bounding the rounds and the leaves by the
number of rows, draw on the spaces of FLAML (Wang et al., arXiv:1911.04706). The others are ours.
"""
