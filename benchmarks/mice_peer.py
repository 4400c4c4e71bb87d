"""SGD with the authors' estimator on the logistic problem in input.npz. It runs in the peers' environment."""

import json
import time
from importlib.metadata import version

import numpy as np
from mice import MICE

given = dict(np.load("input.npz"))
rows, l2, gradients = given["rows"], float(given["l2"]), 0  # Each row is multiplied by its label.


def grad(x: np.ndarray, samples: np.ndarray) -> np.ndarray:
    global gradients
    gradients += len(samples)
    return l2 * x - samples / (1 + np.exp(samples @ x))[:, None]


np.random.seed(0)
estimator = MICE(grad=grad, sampler=rows, eps=0.5, max_cost=int(given["budget"]))
x = np.zeros(rows.shape[1])
start = time.perf_counter()
while True:
    v = estimator(x)
    if estimator.terminate:
        break
    x = x - float(given["step"]) * v
seconds = time.perf_counter() - start
print(json.dumps({"seconds": seconds, "gradients": gradients, "x": x.tolist(), "version": version("mice")}))
