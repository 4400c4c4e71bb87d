"""Keep a sample of what this release stores. Run it once for each release whose format differs, and never again.

PYTHONPATH=tests python tests/service/store/samples/make.py
"""

import gzip
import json
import shutil
import sqlite3
import subprocess
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

from hessbench.data.builtin import BUNDLED_NAMES
from hessbench.service.datasets.library import Library
from hessbench.service.store import datasets
from hessbench.service.store.database import Store
from support.postgres import server_program, temporary_database
from support.server import Server
from support.specs import ENDLESS, logistic, quadratic

DATA = b"a,b,kind\n1,2,cat\n3,1,dog\n2,2.5,cat\n4,0.5,dog\n2.5,1.5,cat\n"
PLUGIN = Path(__file__).parents[4] / "examples" / "plugins" / "sign_sgd.py"
SETTINGS = {"workers": 1, "plugins": [PLUGIN], "env": {"HESSBENCH_CHECKPOINT_SECONDS": "0.2"}}


def fill(server):
    """Store a little of everything, and return what the API says of it."""
    server.upload("pets", DATA, label_column="kind")
    server.run(logistic("svrg-bay", "pets", epochs=40, batch_size=1, hessian={"update_every_epochs": 15}))
    server.run(quadratic(50, step=1e9, schedule="fixed") | {"name": "diverges"})
    # Long enough to have a digest.
    server.run(logistic("sgd", "pets", batch_size=1) | {"budget": {"iterations": 4200}, "record": {"every": 1}})
    spec = {
        "problems": [{"kind": "logistic", "dataset": "pets"}],
        "optimizers": [{"name": "svrg", "batch_size": 1, "step": {"grid": [0.1, 1]}}],
        "seeds": 2,
        "budget": {"epochs": 6},
    }
    sweeps = [server.wait(server.post("/sweeps", spec)["id"], "sweeps")["id"] for _ in ("run", "reused")]
    server.post(f"/sweeps/{sweeps[1]}/extend", {"optimizers": [{"name": "sign-sgd"}]})
    server.wait(sweeps[1], "sweeps")
    server.api.patch(f"/sweeps/{sweeps[1]}", json={"tags": ["edited"], "notes": "Extended."}).raise_for_status()
    server.upload("weighted", DATA, weight_column="b")
    server.run(logistic("auto-bay", "weighted", epochs=20))
    problem = {"kind": "mlp", "dataset": "pets", "hidden": [2]}
    network = server.run({"problem": problem, "optimizer": {"name": "torch.adamw"}, "budget": {"epochs": 3}})["id"]
    server.post(f"/jobs/{server.submit(ENDLESS)}/cancel")
    # The service stops while this one runs, which leaves it queued with a checkpoint.
    resumable = server.submit(ENDLESS | {"name": "resumable"})
    server.wait(resumable, until=lambda job: job["rows"] and job["latest"]["solver_seconds"] > 1)
    paths = [
        "/jobs?status=succeeded",
        "/sweeps",
        "/datasets/pets",
        "/datasets/weighted",
        "/code",
        f"/jobs/{network}/log",
    ]
    paths += [f"/sweeps/{sweep}/{part}" for sweep in sweeps for part in ("leaderboard", "trials")]
    for job in server.items("/jobs", status="succeeded"):
        paths += [f"/jobs/{job['id']}/{part}" for part in ("metrics?limit=5", "metrics?max_points=6", "solution")]
        paths.append(f"/jobs/{job['id']}/hessian-updates")
    return {path: server.api.get(path).raise_for_status().json() for path in paths}


def drop_builtins(url, home):
    """They are large, and a service adds them when they are missing."""
    with closing(Store(url)) as store:
        with store.write() as tx:
            for name in BUNDLED_NAMES:
                datasets.remove_name(tx, name)
        Library(store, home).collect()


def keep(path, content):
    path.write_bytes(gzip.compress(content, mtime=0))


def main():
    folder = Path(__file__).parent / version("hessbench")
    folder.mkdir()
    with Server(**SETTINGS) as server:
        keep(folder / "sqlite.json.gz", json.dumps(fill(server)).encode())
        server.stop()
        file = server.home / "hessbench.db"
        drop_builtins(f"sqlite:///{file}", server.home)
        with closing(sqlite3.connect(file)) as connection:
            connection.execute("VACUUM")
        keep(folder / "hessbench.db.gz", file.read_bytes())
        shutil.copytree(f"{file}.data", folder / "hessbench.db.data", ignore=shutil.ignore_patterns("incoming"))
    with temporary_database() as url, Server(url, **SETTINGS) as server:
        keep(folder / "postgres.json.gz", json.dumps(fill(server)).encode())
        server.stop()
        drop_builtins(url, server.home)
        dump = subprocess.check_output([server_program("pg_dump"), "--inserts", "--no-owner", "--no-privileges", url])
        # Lines that start with a backslash are for psql.
        keep(folder / "postgres.sql.gz", b"".join(line for line in dump.splitlines(True) if not line.startswith(b"\\")))


if __name__ == "__main__":
    main()
