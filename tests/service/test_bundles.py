"""Writing and importing bundles. tests/test_distribution.py reruns them."""

import hashlib
import io
import json
import zipfile
from contextlib import closing

import pytest

from hessbench.core.errors import LimitError, SpecError
from hessbench.data.options import Limits
from hessbench.service.analysis.bands import View, curves
from hessbench.service.analysis.leaderboard import leaderboard
from hessbench.service.analysis.ranking import ranking
from hessbench.service.bundles.format import Bundle, BundleError
from hessbench.service.bundles.importing import import_bundle
from hessbench.service.bundles.writing import write_bundle
from hessbench.service.errors import Conflict, Forbidden
from hessbench.service.people import LOCAL_USER, Person
from hessbench.service.store import jobs, large_values
from hessbench.service.store.database import Store
from hessbench.service.store.tables import solutions
from hessbench.service.sweeps import records
from support.editions import TEXT, write_edition
from support.scripted_sweeps import Bench, Script

SWEEP = {
    "problems": [{"kind": "quadratic", "dim": {"grid": [2, 3]}}],
    "optimizers": [{"name": "sgd", "step": {"log_uniform": [0.1, 10]}}, {"name": "mine"}],
    "search": {"method": "latin", "trials": 3},
    "confirm_seeds": 1,
    "repeats": 2,
}
ADA = Person(name="ada", role="member")


def script(spec):
    step = spec["optimizer"]["step"]
    return Script([9, 3, step + spec["seed"] % 5], "failed" if step > 4 else "budget")


@pytest.fixture
def source(tmp_path):
    with closing(Store(f"sqlite:///{tmp_path}/source.db")) as store:
        yield Bench(store, [write_edition(tmp_path / "mine.py", 1)])


def bundled(bench, sweep_id):
    with bench.store.read() as tx:
        write_bundle(tx, sweep_id, file := io.BytesIO())
    return file.getvalue()


def take_in(bench, content, person=LOCAL_USER):
    return import_bundle(bench.store, Bundle(io.BytesIO(content), Limits()), person, bench.limits)


def answers(bench, sweep_id):
    views = (leaderboard, ranking, lambda results: curves(results, results.pairings(), View("seconds")))
    listed = [job.model_dump(exclude={"owner", "node"}) for job in bench.jobs(sweep_id)]
    return [bench.analyse(sweep_id, view) for view in views], listed, bench.sweep(sweep_id).counts


def test_results_move_whole_and_once(source, bench):
    source.finish(source.submit(**SWEEP | {"repeats": 1}), script)
    sweep_id = source.submit(**SWEEP)
    with pytest.raises(Conflict, match="still at work"):
        bundled(source, sweep_id)
    counts = source.finish(sweep_id, script).counts
    assert counts.failed and counts.reused
    content = bundled(source, sweep_id)
    assert [take_in(bench, content, ADA)[1] for _ in range(2)] == [True, False]
    assert answers(bench, sweep_id) == answers(source, sweep_id)
    assert {bench.sweep(sweep_id).owner, *(job.owner for job in bench.jobs(sweep_id))} == {"ada"}
    with bench.store.read() as tx:
        assert large_values.read(
            tx, solutions.c.x, jobs.row_of(tx, bench.leaderboard(sweep_id)[0].jobs[0]).number
        ) == bytes(16)
    assert take_in(source, bundled(bench, sweep_id)) == (source.sweep(sweep_id), False)

    source.extend(sweep_id, repeats=1)
    source.finish(sweep_id, script)
    with pytest.raises(Forbidden):
        take_in(bench, bundled(source, sweep_id), Person(name="bob", role="member"))
    assert [take_in(bench, each, ADA)[1] for each in (bundled(source, sweep_id), content)] == [True, False]
    assert answers(bench, sweep_id) == answers(source, sweep_id)
    with bench.store.write() as tx:
        records.delete(tx, sweep_id)
        assert not tx.exec_driver_sql("SELECT count(*) FROM metric_chunks").scalar()


def test_nothing_that_is_imported_runs_or_stands_in_for_a_run(source, store, tmp_path):
    mark = tmp_path / "ran"
    (tmp_path / "mine.py").write_text(f"open({str(mark)!r}, 'w').close()\n{TEXT.format(edition=2)}")
    sweep = source.finish(source.submit(**SWEEP), script)
    mark.unlink()
    bench = Bench(store, [write_edition(tmp_path / "mine.py", 3)])  # It offers a file of that name.
    take_in(bench, bundled(source, sweep.id))
    with pytest.raises(SpecError, match="came in a bundle"):
        bench.submit(optimizers=[{"name": f"mine@{sweep.code['mine']}"}])
    with pytest.raises(Conflict, match="imported"):
        bench.extend(sweep.id, seeds=1)
    with pytest.raises(Conflict, match="imported"), store.write() as tx:
        jobs.retry(tx, next(job.id for job in bench.jobs(sweep.id) if job.status == "failed"))
    assert bench.sweep(bench.submit(**SWEEP)).counts.reused == 0
    assert not mark.exists()
    (tmp_path / "mine.py").write_text(f"open({str(mark)!r}, 'w').close()\n{TEXT.format(edition=2)}")
    assert bench.sweep(bench.submit(**SWEEP)).code == sweep.code  # The operator now offers that very text.


def test_its_spec_makes_the_same_jobs_after_extensions_and_with_shared_seeds(source):
    sweep_id = source.submit(**SWEEP | {"problems": [SWEEP["problems"][0] | {"seed_group": 0}]})
    source.finish(sweep_id, script)
    source.extend(sweep_id, problems=[{"kind": "quadratic", "dim": 4}], optimizers=[{"name": "sgd"}], seeds=1)
    first = source.finish(sweep_id, script)
    again = source.finish(
        source.submit(**Bundle(io.BytesIO(bundled(source, sweep_id)), Limits()).json("spec.json")), script
    )
    assert (again.problems, again.optimizers, again.code) == (first.problems, first.optimizers, first.code)
    assert (again.counts.total, again.counts.reused) == (first.counts.total, first.counts.succeeded)


def rewritten(content, member, change, reseal=False):
    """`member` is the end of a name. With `reseal`, the manifest gets the new digest."""
    with zipfile.ZipFile(io.BytesIO(content)) as original:
        members = {name: original.read(name) for name in original.namelist()}
    name = next(name for name in members if name.endswith(member))
    members[name] = change(members[name])
    if reseal:
        manifest = json.loads(members["manifest.json"])
        manifest["files"][name] = hashlib.sha256(members[name]).hexdigest()
        members["manifest.json"] = json.dumps(manifest).encode()
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as copy:
        for name, data in members.items():
            if data is not None:
                copy.writestr(name, data)
    return file.getvalue()


def swap(old, new):
    return lambda data: data.replace(old, new, 1)


def test_damage_is_named_and_nothing_is_stored(source, bench):
    content = bundled(source, source.finish(source.submit(**SWEEP), script).id)
    middle = len(content) // 3
    cases = [
        (b"", "not a bundle"),
        (content[:-40], "cut short"),
        (content[:middle] + bytes(64) + content[middle + 64 :], "damaged"),
        (rewritten(content, "manifest.json", lambda _: None), "no manifest.json"),
        (rewritten(content, "manifest.json", lambda _: b"[]"), "manifest.json cannot be read"),
        (rewritten(content, "manifest.json", swap(b'"version": 1', b'"version": 2')), "upgrade hessbench"),
        (rewritten(content, "spec.json", lambda _: None), "spec.json is missing"),
        (rewritten(content, "mine.py", lambda text: text + b"#"), "mine.py does not match its digest"),
        (rewritten(content, "mine.py", lambda text: text + b"#", reseal=True), "not that of version"),
        (rewritten(content, "curve.f8", lambda data: data[8:], reseal=True), "cannot be read"),
        (rewritten(content, "jobs.json", swap(b'"succeeded"', b'"queued"'), reseal=True), "has not ended"),
        (rewritten(content, "jobs.json", swap(b'"succeeded"', b'"fine"'), reseal=True), "status"),
        (rewritten(content, "jobs.json", swap(b'"attempt":1', b'"attempt":"x"'), reseal=True), "attempt"),
        (rewritten(content, "sweep.json", swap(b'"repeats":2', b'"repeats":3'), reseal=True), "cannot be read"),
        (rewritten(content, "sweep.json", swap(b'"trial":1,', b'"trial":0,'), reseal=True), "repeat"),
    ]
    for damaged, words in cases:
        with pytest.raises(BundleError, match=words):
            take_in(bench, damaged)
    with pytest.raises(LimitError, match="ratio"):
        take_in(bench, rewritten(content, "spec.json", lambda _: bytes(80 << 20)))
    assert take_in(bench, content)[1]
