"""Problems from BBOB and YAHPO Gym. Each has a `space`, and gives the loss of a dict."""

import json
import math
from functools import cache
from pathlib import Path

import numpy as np

from asoc_plugins import ASOC, Choice, Float, Int

YAHPO_TASKS = {
    "lcbench": ["167168", "189873", "189906", "126025", "167104", "168868"],
    "rbv2_xgboost": ["12", "1501", "16", "40499", "1053", "1478"],
}
# The order of each model's inputs, the place of accuracy among its outputs, and full fidelity.
SCENARIOS = {
    "lcbench": {
        "codes": "OpenML_task_id",
        "numbers": "epoch batch_size learning_rate momentum weight_decay num_layers max_units "
        "max_dropout",
        "accuracy": 1,
        "fidelity": {"epoch": 52},
    },
    "rbv2_xgboost": {
        "codes": "task_id booster num.impute.selected.cpo",
        "numbers": "nrounds eta gamma lambda alpha subsample max_depth min_child_weight "
        "colsample_bytree colsample_bylevel rate_drop skip_drop trainsize repl",
        "accuracy": 0,
        "fidelity": {"trainsize": 1, "repl": 10},
    },
}


class Bbob:
    """Instance 1 of one of the 24 functions, on its usual box."""

    def __init__(self, function, dimension):
        self.name, self._arguments = f"f{function}", ("bbob", function, dimension, 1)
        self.space = {f"x{i:02}": Float(-5, 5) for i in range(dimension)}

    def is_active(self, name, point):
        return True

    def __call__(self, point):
        return _coco(*self._arguments)(np.array([point[name] for name in self.space]))

    def regret(self, losses, best_found):
        return np.maximum(losses - _coco(*self._arguments).best_value(), 1e-8)


@cache
def _coco(*arguments):
    import cocoex

    return cocoex.BareProblem(*arguments)


@cache
def _network(path):
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    return onnxruntime.InferenceSession(path, options)


def _parameter(entry):
    if entry["type"] == "categorical":
        return Choice(entry["choices"])
    kind = {"uniform_int": Int, "uniform_float": Float}[entry["type"]]
    return kind(entry["lower"], entry["upper"], log=entry["log"])


class Yahpo:
    """A network's prediction of a training run's accuracy, negated."""

    def __init__(self, data, scenario, task):
        folder, self._layout = Path(data) / scenario, SCENARIOS[scenario]
        self.name, self._model = f"{scenario} {task}", str(folder / "model.onnx")
        self._fixed = {self._layout["codes"].split()[0]: task, **self._layout["fidelity"]}
        self._codes = json.loads((folder / "encoding.json").read_text())
        described = json.loads((folder / "config_space.json").read_text())
        entries = [e for e in described["hyperparameters"] if e["name"] not in self._fixed]
        self.space = {entry["name"]: _parameter(entry) for entry in entries}
        self._conditions = described["conditions"]

    def is_active(self, name, point):
        rules = [rule for rule in self._conditions if rule["child"] == name]
        return all(point[r["parent"]] in r.get("values", [r.get("value")]) for r in rules)

    def __call__(self, point):
        used = {k: v for k, v in point.items() if self.is_active(k, point)} | self._fixed
        codes = [self._codes[name][used[name]] for name in self._layout["codes"].split()]
        numbers = [used.get(name, 0) for name in self._layout["numbers"].split()]
        inputs = {"x_cat": np.int32([codes]), "x_cont": np.float32([numbers])}
        (outputs,) = _network(self._model).run(None, inputs)
        return -float(outputs[0, self._layout["accuracy"]])

    def regret(self, losses, best_found):
        """The gap to the best that any run found, where a median random setting is 1."""
        uniform = ASOC(self.space, seed=0, strategy="paper").ask(1000)
        median = np.median([self(point) for point in uniform])
        return np.clip((losses - best_found) / (median - best_found), 1e-3, math.inf)
