"""Small job specs."""


def quadratic(iterations, optimizer="sgd", **settings):
    return {
        "problem": {"kind": "quadratic"},
        "optimizer": {"name": optimizer, **settings},
        "budget": {"iterations": iterations},
    }


def logistic(optimizer, dataset="breast-cancer", epochs=3, **settings):
    return {
        "problem": {"kind": "logistic", "dataset": dataset},
        "optimizer": {"name": optimizer, **settings},
        "budget": {"epochs": epochs},
    }


# One optimizer is a plug-in, and one has too short a run for its first Hessian update.
MISLEADING = {
    "problems": [{"kind": "logistic", "dataset": "digits", "normalize": True}],
    "optimizers": [{"name": "sgd"}, {"name": "svrg-bay"}, {"name": "sign-sgd"}],
    "budget": {"epochs": 1.5},
    "goal": {"metric": "seconds", "target_gap": 0.45},
}
TINY = quadratic(10)
ENDLESS = quadratic(10**12)


# Chosen by the holdout and reported on the test split. `slow` misses both targets.
REPORTED = {
    "problems": [{"kind": "logistic", "dataset": "digits", "normalize": True, "holdout": 0.2, "test": 0.2}],
    "optimizers": [{"name": "adam", "step": {"grid": [0.003, 0.03]}}, {"name": "sgd", "label": "slow", "step": 1e-3}],
    "confirm_seeds": 1,
    "budget": {"iterations": 300},
    "record": {"objective_every": 5},
    "goal": {
        "metric": "iterations",
        "target_metric": "holdout_loss",
        "target_value": 0.65,
        "report": {"target_metric": "test_loss", "target_value": 0.55},
    },
}
