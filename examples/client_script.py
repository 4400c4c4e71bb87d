"""Upload your own arrays, follow one job live, and compare optimizers over seeds.

Start a service with `hessbench serve`, then run this file. HESSBENCH_URL names a service elsewhere.
"""

import numpy as np

from hessbench.client import Client

# Columns on scales from 1 to 100 make the problem ill-conditioned.
rng = np.random.default_rng(0)
scales = np.logspace(0, 2, 12)
X = rng.normal(size=(2000, 12)) * scales
y = X @ (1 / scales) + rng.logistic(size=2000) > 0

with Client() as client:
    dataset = client.upload("badly-scaled", (X, y))
    print(f"Uploaded {dataset.rows} rows with {dataset.features} features.")
    problem = {"kind": "logistic", "dataset": dataset.name}

    job = client.submit({"problem": problem, "optimizer": {"name": "auto-bay"}, "budget": {"epochs": 30}})
    next_gap = 1.0
    for row in client.stream(job):
        if row["gap"] is not None and row["gap"] < next_gap:
            print(f"epoch {row['epochs']:5.1f}   gap {row['gap']:.1e}")
            next_gap = row["gap"] / 100
    accuracy = np.mean((X @ client.solution(job).x > 0) == y)
    print(f"The solution classifies {accuracy:.1%} of the rows correctly.")

    sweep = client.sweep(
        {
            "problems": [problem],
            "optimizers": [{"name": "svrg", "step": {"grid": [0.1, 1]}}, {"name": "auto-bay"}],
            "seeds": 3,
            "budget": {"epochs": 30},
        }
    )
    client.wait_sweep(sweep)
    print(client.sweep_frame(sweep)[["rank", "optimizer", "median_gap", "seeds"]].to_string(index=False))
