"""The best linear model for each kind of task in the `networks` suite, fitted to the network's own training rows."""

from typing import Any

import numpy as np
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.preprocessing import OneHotEncoder

from hessbench.networks import build_network


def linear_loss(problem: dict[str, Any], split: str) -> tuple[str, float]:
    """The model in words, and its loss on that split."""
    network = build_network({key: value for key, value in problem.items() if key != "label"})
    held = getattr(network, split)
    if problem["kind"] == "pinn":
        # Every affine function has a Laplacian of 0, so the best is 0 itself, which meets the boundary condition.
        loss = network.loss(lambda points: 0 * points.pow(3).sum(1, keepdim=True), held).mean().item()
        return "An affine function", loss
    (x, y), (held_x, held_y) = (
        (inputs.flatten(1).numpy(), targets.numpy()) for inputs, targets in (network.data, held)
    )
    if problem["kind"] == "autoencoder":
        pca = PCA(problem["hidden"][-1]).fit(x)
        return "PCA as wide as the code", float(((pca.inverse_transform(pca.transform(held_x)) - held_x) ** 2).mean())
    if problem["kind"] == "transformer":
        losses = []
        for place in range(x.shape[1]):
            one_hot = OneHotEncoder().fit(x[:, : place + 1]).transform
            losses.append(
                _logistic(one_hot(x[:, : place + 1]), y[:, place], one_hot(held_x[:, : place + 1]), held_y[:, place])
            )
        return "Logistic regression on all earlier tokens, for each position", float(np.mean(losses))
    return "Logistic regression", _logistic(x, y, held_x, held_y)


def _logistic(x: Any, y: Any, held_x: Any, held_y: Any) -> float:
    model = LogisticRegression(max_iter=1000).fit(x, y)
    return float(log_loss(held_y, model.predict_proba(held_x), labels=model.classes_))
