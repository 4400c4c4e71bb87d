"""One comparison, from the check of the file to its results."""

import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hessbench.client import Client, Job, Sweep
from hessbench.compare import entrants, suites
from hessbench.compare.edges import edge_warnings
from hessbench.compare.venue import venue_for
from hessbench.local.datasets import with_data
from hessbench.local.errors import UsageError, WorkFailed
from hessbench.local.progress import hint, progress_bar, verbosity
from hessbench.local.reading import reach
from hessbench.local.sweeps import failed_jobs, failure_text, run_sweep
from hessbench.reports.report import Report
from hessbench.solver.specs.sources import read_source

if TYPE_CHECKING:
    from hessbench.solver.plugins.loading import Plugin

Location = str | os.PathLike[str]


class Comparison(Report):
    """What `compare` returns: the report of its sweep, with all of a report's frames and figures.

    own: the labels of the file's optimizers.
    verdicts: each of those against the label that was asked for.
    failed: the file's or the baselines' jobs that failed in a reported run. Their `blame` says whose fault it was.
    home: where the runs are kept, or None if a running service has them.
    """

    def __init__(
        self, client: Client, sweep: Sweep, version: str, pairs: Sequence[tuple[str, str]], home: Path | None
    ) -> None:
        super().__init__(client, sweep)
        self.home = home
        self.own = [label for label, code in sweep.code.items() if code == version]
        self.verdicts = [self.verdict(a, b) for a, b in pairs]
        # An earlier version's faults are past.
        failed = [job for job in failed_jobs(client, sweep) if job.code["optimizer"] in (None, version)]
        reported = {job_id for item in self._answers.leaderboard["items"] for job_id in item["jobs"]}
        self.failed: list[Job] = [job for job in failed if job.id in reported]
        if failed and not self.failed:  # Raising at a wild trial setting is like diverging there.
            hint(failure_text(failed))
        for warning in edge_warnings(client, sweep, self.own):
            hint(warning)

    @property
    def _reference(self) -> str | None:
        return next(iter(self.own), None)


def compare(
    file: Location,
    suite: Location | Mapping[str, Any] = "convex",
    *,
    against: str | None = None,
    thorough: bool = False,
    repeats: int | None = None,
    earlier: int = 4,
    home: Location | None = None,
    workers: int | None = None,
    url: str | None = None,
    verbose: bool = True,
) -> Comparison:
    """Check a plug-in, tune its optimizers and a suite's baselines with equal effort, and return the results.

    No service has to run. Runs are reused, so after an edit only the new version runs. `write` on the result saves
    the report.

    file: a Python file, or a folder of them.
    suite: "convex", "finite-sums", "published", "networks", "networks-large", or a sweep's spec as a path or mapping.
    against: a label, or "previous" for the version that was compared last. The result then has `verdicts`.
    thorough: repeat every search at least 10 times. The standard suites are a quick look, with 2 repeats.
    repeats: repeat every search exactly this often.
    earlier: how many of the file's last versions to keep in, beside its best one.
    home: where runs are kept; by default hessbench-results/home.
    workers: how many jobs to run at once; by default one for each core.
    url: of a service to run on instead. It must offer this very file, or accept your code.
    verbose: whether to print progress and hints to standard error.

    It raises `ValueError` for bad input, and `RuntimeError` if the file fails its checks or the sweep does not succeed.
    """
    from hessbench.solver.plugins.loading import load

    if thorough and repeats is not None:
        raise UsageError("Give either `thorough` or `repeats`, not both.")
    path = Path(file).expanduser()
    with verbosity(verbose):
        with redirect_stdout(sys.stderr):  # What a plug-in prints must not spoil a command's JSON.
            plugin = load(read_source(path))
        chosen = suites.for_plugin(suite, plugin)
        with venue_for(path, plugin.source, home, workers, url, lambda: _check(path, plugin)) as venue:
            client = venue.client
            spec = entrants.with_file(with_data(client, chosen.spec, chosen.folder), plugin)
            spec = entrants.pinned(spec, plugin) if venue.was_sent else spec
            spec |= suites.effort(client, spec, thorough, repeats)
            spec, pairs = entrants.with_earlier_versions(venue, spec, plugin, earlier, against)
            sweep = run_sweep(client, spec)
        return Comparison(reach(url, venue.home), sweep, plugin.source.version, pairs, venue.home)


def _check(file: Path, plugin: "Plugin") -> None:
    from hessbench.solver.plugins.checking import check_loaded

    with redirect_stdout(sys.stderr), progress_bar("Checking"):
        findings = [finding for finding in check_loaded([plugin]) if not finding.passed]
    lines = [f"  {each.plugin}, {each.check}: {each.detail}" for each in findings if not each.needs_tuning]
    if lines:
        raise WorkFailed("\n".join([f"{file} does not pass its checks:", *lines]))
    for name in dict.fromkeys(finding.plugin for finding in findings):
        hint(f"At its defaults, {name} does not descend on every test problem. Tuning may help.")
