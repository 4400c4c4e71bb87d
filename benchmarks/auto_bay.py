"""auto-bay to a gap of 1e-8: epochs against L-BFGS, and time against scikit-learn's solvers."""

import itertools
import warnings

import harness
import numpy as np
import solving
from scipy import sparse
from scipy.special import expit
from sklearn.datasets import load_wine
from sklearn.linear_model import LogisticRegression

from hessbench.solver import Dataset, Result, minimize

TARGET = 1e-8
SIX = ["mushrooms", "ijcnn1", "cod-rna", "HIGGS-15k", "w8a", "a9a"]
PEERS = {"lbfgs": 4096, "newton-cholesky": 64, "liblinear": 64, "saga": 512}  # with the most iterations tried


def to_target(dataset: Dataset, name: str, seeds: int, epochs: int = 2000) -> list[Result]:
    return [solving.solve(dataset, {"name": name}, seed, epochs=epochs, target_gap=TARGET) for seed in range(seeds)]


def epochs_of(results: list[Result]) -> list[float]:
    return [result.epochs if result.outcome == "target" else np.inf for result in results]


def rescaled(dataset: Dataset) -> Dataset:
    factors = np.random.default_rng(0).permutation(np.logspace(-3, 3, dataset.info.features))
    return Dataset.from_arrays(dataset.features * factors, dataset.labels)


def epochs_table(names: list[str], seeds: int) -> None:
    rows = []
    for name in names:
        own = epochs_of(to_target(solving.data(name), "auto-bay", seeds))
        (peer,) = epochs_of(to_target(solving.data(name), "lbfgs", 1))
        scaled = np.median(epochs_of(to_target(rescaled(solving.data(name)), "auto-bay", seeds)))
        met = np.median(own) < peer and (name not in SIX or np.median(own) <= 30) and max(own) < np.inf
        met = met and (name != "ijcnn1" or scaled <= 3 * np.median(own))
        rows.append([name, np.median(own), max(own), peer if peer < np.inf else "> 2000", scaled, harness.verdict(met)])
    header = ["data", "auto-bay", "worst seed", "L-BFGS", "auto-bay, columns rescaled", "30, and below L-BFGS"]
    harness.print_table("Epochs to a gap of 1e-8", header, rows)


def penalty_table(seeds: int) -> None:
    features, labels = load_wine(return_X_y=True)
    sets = {name: solving.data(name) for name in ("heart_scale", "a9a", "w8a")}
    rows, penalties, usual = [], (1e-1, 1e-3, 1e-7), solving.L2
    for name, dataset in (sets | {"wine": Dataset.from_arrays(features, labels == 1)}).items():
        rows.append([name])
        for solving.L2 in penalties:
            own, peer = (epochs_of(to_target(dataset, *how)) for how in (("auto-bay", seeds), ("lbfgs", 1)))
            rows[-1].append(f"{np.median(own):.1f} / " + (f"{peer[0]:.0f}" if peer[0] < np.inf else "> 2000"))
    solving.L2 = usual
    harness.print_table(
        "Epochs at other penalties: auto-bay / L-BFGS", ["data", *(f"l2 = {p:g}" for p in penalties)], rows
    )


def peer_seconds(dataset: Dataset, solver: str) -> float:
    """The time of the fewest iterations that reach the target, on dense or sparse input, whichever is faster."""
    problem = solving.problem_of(dataset)
    goal, C = problem.optimum() + TARGET, 1 / (solving.L2 * problem.rows)
    dense = dataset.features.toarray() if dataset.info.sparse else dataset.features

    def fit(X: object, iterations: int) -> np.ndarray:
        peer = LogisticRegression(
            C=C, fit_intercept=False, solver=solver, tol=1e-14, max_iter=iterations, random_state=0
        )
        with warnings.catch_warnings(action="ignore"):
            return peer.fit(X, problem.targets).coef_[0]

    X = min((dense, sparse.csr_array(dense)), key=lambda X: harness.best_seconds(lambda: fit(X, 8), 2))
    low, high = 0, 4
    while problem.objective(fit(X, high)) > goal:
        low, high = high, 2 * high
        if high > PEERS[solver]:
            return np.inf
    while high - low > max(1, high // 50):
        middle = (low + high) // 2
        low, high = (middle, high) if problem.objective(fit(X, middle)) > goal else (low, middle)
    return harness.best_seconds(lambda: fit(X, high))


def time_table(names: list[str], seeds: int) -> None:
    rows, ratios = [], []
    for name in names:
        dataset = solving.data(name)
        repeats = [[result.solver_seconds for result in to_target(dataset, "auto-bay", seeds)] for _ in range(3)]
        own = float(np.median(np.min(repeats, axis=0)))
        peers = [peer_seconds(dataset, solver) for solver in PEERS]
        ratios.append(np.array(peers) / own)
        rows.append([name, 1e3 * own, *(f"{1e3 * s:.0f}" if s < np.inf else "not reached" for s in peers)])
    means = [np.exp(np.log(column[column < np.inf]).mean()) for column in np.transpose(ratios)]
    rows.append(["auto-bay's speed-up, geometric mean where reached", "", *means])
    rows.append(["2 times lbfgs", "", harness.verdict(means[0] >= 2), "", "", ""])
    harness.print_table("Milliseconds to a gap of 1e-8", ["data", "auto-bay", *PEERS], rows)


def quadratic_table(seeds: int, gradients: int) -> None:
    rows = []
    for noise in ("additive", "multiplicative"):
        results = [solving.solve_quadratic({"name": "auto-bay"}, 1e6, noise, seed, gradients) for seed in range(seeds)]
        gaps = [solving.gap_of(result) for result in results]
        rows.append([noise, np.median(gaps), max(gaps), harness.verdict(np.median(gaps) <= 1e-6)])
    harness.print_table(
        f"The quadratic at kappa 1e6, {gradients:.0e} gradients", ["noise", "gap", "worst", "1e-6"], rows
    )


def network_loss(dataset: Dataset, optimizer: str, options: dict[str, float], seed: int, epochs: int) -> float:
    """One hidden layer of six tanh units under the logistic loss, with a penalty of 1e-3. The seed draws the start."""
    features = dataset.features.toarray() if dataset.info.sparse else dataset.features
    width, hidden, l2 = features.shape[1], 6, 1e-3
    features = features / np.abs(features).max()

    def forward(x: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        units = np.tanh(rows @ x[hidden:].reshape(width, hidden))
        return units, units @ x[:hidden]

    def loss(x: np.ndarray, samples: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        return np.logaddexp(0, -samples[1] * forward(x, samples[0])[1]) + l2 / 2 * x @ x

    def grad(x: np.ndarray, samples: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        (rows, signs), (units, scores) = samples, forward(x, samples[0])
        inner = np.einsum("nw,nh->nwh", rows, x[:hidden] * (1 - units**2)).reshape(len(rows), -1)
        return -(signs * expit(-signs * scores))[:, None] * np.hstack([units, inner]) + l2 * x

    start = np.random.default_rng(seed).standard_normal(hidden * (width + 1)) / np.sqrt(width)
    more = {"loss": loss, "options": options, "seed": seed, "max_grad_evals": epochs * len(features)}
    return float(minimize(grad, start, (features, dataset.signs()), method=optimizer, **more).fun)


def network_table(names: list[str], seeds: int) -> None:
    rivals = [("auto-bay", {}), ("lbfgs", {}), ("adam", {}), ("adam", {"step": 0.01})]
    rows = []
    for name, epochs in itertools.product(names, (60, 600)):
        losses = [[network_loss(solving.data(name), *rival, seed, epochs) for seed in range(seeds)] for rival in rivals]
        rows.append([name, epochs, *np.median(losses, axis=1)])
    header = ["data", "epochs", "auto-bay", "lbfgs", "adam", "adam, step 0.01"]
    harness.print_table("The final objective of a small network", header, rows)


if __name__ == "__main__":
    quick = harness.quick(__doc__)
    seeds = 1 if quick else 5
    epochs_table(["digits"] if quick else [*SIX, "a1a", "breast-cancer", "digits"], seeds)
    if not quick:
        penalty_table(seeds)
    network_table(["heart_scale"] if quick else ["heart_scale", "digits"], seeds)
    quadratic_table(seeds, 10**5 if quick else 10**7)
    time_table(["heart_scale"] if quick else SIX, seeds)
