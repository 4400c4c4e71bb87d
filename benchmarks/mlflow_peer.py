"""A peer for metrics.py, which starts it: MLflow's `log_batch` straight to a database. Prints rows a second."""

import os
import sys
import tempfile
import time

os.environ.update(MLFLOW_DISABLE_TELEMETRY="true", DO_NOT_TRACK="true")

from mlflow import MlflowClient
from mlflow.entities import Metric

COLUMNS = ("grad_evals", "seconds", "objective", "gap")
ROWS_PER_CALL = 1000 // len(COLUMNS)  # the most that one call takes


def main(url: str, rows: int) -> None:
    client = MlflowClient(url)
    with tempfile.TemporaryDirectory() as artifacts:
        run = client.create_run(client.create_experiment("rows", artifacts)).info.run_id
        batches = [
            [Metric(name, 1 / (k + 1), 0, k) for k in range(start, start + ROWS_PER_CALL) for name in COLUMNS]
            for start in range(0, rows, ROWS_PER_CALL)
        ]
        began = time.perf_counter()
        for batch in batches:
            client.log_batch(run, metrics=batch)
        print(len(batches) * ROWS_PER_CALL / (time.perf_counter() - began))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
