"""Running a bundle's sweep again."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from hessbench.bundles import datasets
from hessbench.bundles.agreement import Runs, differences
from hessbench.bundles.moving import Location, opened
from hessbench.client import Client, Sweep
from hessbench.core.wording import count
from hessbench.local.errors import UsageError
from hessbench.local.progress import verbosity
from hessbench.local.service import RESULTS, private_service
from hessbench.local.sweeps import run_sweep
from hessbench.service.bundles.format import RUNS, SPEC, Manifest, damage_in

_SHOWN = 5


@dataclass(frozen=True)
class Rerun:
    """How a rerun compares with its bundle. Printed, it says so in words.

    sweep, home: the new sweep, and where it is. `hessbench.reports.load` opens it.
    runs: how many the bundle has.
    differences: a sentence for each of them whose numbers differ by more than a relative 1e-6. Times do not count.
    identical: whether all numbers are equal to the last digit.
    notes: packages whose versions differ, and other reasons for a difference.
    """

    sweep: Sweep
    home: Path
    runs: int
    differences: list[str]
    identical: bool
    notes: list[str]

    @property
    def reproduced(self) -> bool:
        return not self.differences

    def __str__(self) -> str:
        if self.reproduced:
            how = "the same numbers" if self.identical else "the same numbers, up to rounding"
            lines = [f"Reproduced: the rerun gave {how} in {self.runs:,} of {count(self.runs, 'run')}."]
        else:
            lines = [f"Not reproduced: the rerun differs in {len(self.differences):,} of {count(self.runs, 'run')}."]
            lines += [f"  {line}" for line in self.differences[:_SHOWN]]
        return "\n".join(lines + self.notes)


def rerun(
    file: Location,
    *,
    trust_code: bool = False,
    data: Mapping[str, Location] | None = None,
    home: Location | None = None,
    workers: int | None = None,
    verbose: bool = True,
) -> Rerun:
    """Run a bundle's sweep again on this machine, reusing nothing, and compare the numbers with the bundle's.

    trust_code: a bundle with plug-ins is refused without this, since its code can do anything that you can.
    data: files by the names of the bundle's data sets. Others are looked for beside the bundle, in the working
        folder and in HESSBENCH_DATA_DIR.
    home: where the new runs are kept; by default hessbench-results/home.
    workers: how many jobs to run at once; by default one for each core.
    verbose: whether to print progress to standard error.

    It raises `ValueError` if the bundle is damaged, or if a data set is missing or has changed.
    """
    with opened(file) as bundle, damage_in("its spec or its results"):
        manifest, spec = bundle.manifest, bundle.json(SPEC)
        sources = [bundle.source(code) for code in manifest.code]
        then = Runs(bundle.json(RUNS)["items"], manifest.problems, manifest.optimizers)
        runs, problems = len(then.by_place()), [dict(problem) for problem in spec["problems"]]
    if sources and not trust_code:
        names = ", ".join(dict.fromkeys(source.name for source in sources))
        raise UsageError(
            f"{os.fspath(file)} holds code ({names}), which could do anything that you can. Unzip it and read code/. "
            "To run it, say so with --trust-code, or in Python with trust_code=True."
        )
    files = datasets.find_files(manifest.datasets, data or {}, [Path(file).expanduser().absolute().parent, Path.cwd()])
    own_home = Path(home).expanduser() if home else RESULTS / "home"
    with verbosity(verbose), private_service(own_home, workers, accept_code=bool(sources)) as client:
        names_now = {each.name: datasets.provide(client, each, files.get(each.name, ())) for each in manifest.datasets}
        for source in sources:
            client.send_code(source)
        problems = [datasets.renamed(problem, names_now) for problem in problems]
        # With the first sweep's tags, `compare` would take it for an earlier comparison of the user's own file.
        sweep = run_sweep(client, spec | {"problems": problems, "reuse": False, "tags": ["rerun"]})
        now = Runs(client.runs(sweep), sweep.problems, sweep.optimizers)
        notes = _other_versions(client, sweep, manifest) + manifest.caveats
    return Rerun(sweep, own_home, runs, *differences(then, now), notes)


def _other_versions(client: Client, sweep: Sweep, manifest: Manifest) -> list[str]:
    here: dict[str, str] = {}
    for standing in client.leaderboard(sweep)["items"]:
        here |= (client.job(standing["jobs"][0]).provenance or {}).get("versions", {})
    other = [
        f"{name} {' and '.join(then)} then, {here[name]} now"
        for name, then in manifest.packages.items()
        if name in here and then != [here[name]]
    ]
    return [f"Other versions: {'; '.join(other)}."] if other else []
