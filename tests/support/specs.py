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


TINY = quadratic(10)
ENDLESS = quadratic(10**12)
