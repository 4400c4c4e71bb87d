"""Which jobs start, and where: on a real store, with a clock that the test moves."""

from collections import Counter
from dataclasses import replace
from itertools import groupby

import pytest

from hessbench.service.dispatch.absences import Absences
from hessbench.service.dispatch.placement import Placement
from hessbench.service.models.cluster import Capacity, Node
from hessbench.service.store import capacity, queue
from support.stored import add, draft, finished, first_queued, get


def node(name="a", slots=1, memory=100, **more):
    return Node(**{"id": name, "host": name, "address": name, "slots": slots, "memory": memory} | more)


def lasting(seconds, count=1, **more):
    return [draft(name=str(seconds), **more)] * count


class Simulation:
    """A job lasts for as many seconds as its name says, or else for ever."""

    def __init__(self, store, *nodes, settled=True):
        self.store, self.nodes, self.absent, self.settled = store, list(nodes), [], settled
        self.now, self.flights, self.started = 0.0, [], {}
        self.placement = Placement(lambda: self.now)

    def claim(self):
        with self.store.write() as tx:
            for flight in [flight for flight in self.flights if self._end_of(flight) <= self.now]:
                queue.record(tx, flight.job.attempt, 0, [finished()])
                self.flights.remove(flight)
            seen = Capacity(nodes=self.placement.fitness.describe(self.nodes), absent=self.absent)
            capacity.publish(tx, seen)
            new = self.placement.claim(tx, capacity.with_drains(tx, seen), self.flights, self.settled)
        self.flights += new
        self.started |= {flight.job.id: self.now for flight in new}
        return {flight.job.id: flight.node for flight in new}

    def run(self, seconds):
        """Returns each lane's share of the slot time."""
        end, used = self.now + seconds, Counter()
        while self.now < end:
            self.claim()
            later = min([end, *map(self._end_of, self.flights)])
            for flight in self.flights:
                used[flight.job.lane] += (later - self.now) * flight.job.needs.slots
            self.now = later
        return {lane: amount / used.total() for lane, amount in used.items()}

    def _end_of(self, flight):
        return self.started[flight.job.id] + float(flight.job.spec["name"] or "inf")


@pytest.mark.parametrize(("slots", "seconds", "sweep"), [(1, 10, "b"), (3, 10, None), (4, 100, "b"), (4, 15, None)])
def test_beside_a_thousand_long_jobs_another_person_gets_half_the_slot_time(store, slots, seconds, sweep):
    add(store, *lasting(100, 1000), sweep_id="a")
    cluster = Simulation(store, node(slots=slots))
    cluster.run(1030)
    add(store, *lasting(seconds, 300, owner="bo"), sweep_id=sweep)
    for _ in range(2):
        assert 0.4 <= cluster.run(700)[sweep or "", "bo"] <= 0.6


def test_slot_time_is_shared_among_people_first_and_wide_jobs_pay_for_their_width(store):
    add(store, *lasting(30, 200, owner="ann"), sweep_id="s1")
    add(store, *lasting(10, 200, owner="ann"))
    add(store, *lasting(40, 200, owner="bo", threads=2), sweep_id="s2")
    shares = Simulation(store, node(slots=4)).run(1200)
    assert shares == pytest.approx({("s1", "ann"): 0.25, ("", "ann"): 0.25, ("s2", "bo"): 0.5}, abs=0.05)


def test_waiting_for_a_node_that_is_away_saves_up_no_claim(store):
    add(store, *lasting(10, 400, owner="ann"))
    add(store, *lasting(10, 400, owner="bo", memory=400))
    cluster = Simulation(store, node(slots=2), settled=False)
    cluster.run(1000)
    cluster.nodes = [node(slots=2, memory=1000)]
    assert cluster.run(400)["", "ann"] > 0.35


@pytest.mark.parametrize("sweep", [None, "s"])
@pytest.mark.parametrize("large", [{"threads": 4}, {"memory": 100}])
def test_small_jobs_fill_the_slots_that_a_wide_job_cannot_use_yet_and_it_gets_its_turn(store, sweep, large):
    add(store, *lasting(100))
    cluster = Simulation(store, node(slots=4))
    cluster.run(1)
    [wide] = add(store, *lasting(5, **large))
    add(store, *lasting(7, 100), sweep_id=sweep)
    cluster.run(50)
    assert len(cluster.flights) == 4
    assert "until one node has room for its" in get(store, wide).waiting
    cluster.run(100)
    assert 100 <= cluster.started[wide] <= 107


def test_once_a_wide_job_is_due_only_jobs_that_are_known_to_be_short_pass_it(store):
    _, wide, _, _ = add(store, *lasting(10), *lasting(1, threads=2), *lasting(100), *lasting(100))
    cluster = Simulation(store, node(slots=2))
    cluster.run(20)
    assert len(cluster.flights) == 1
    short = add(store, *lasting(1, 200, optimizer="adam"), sweep_id="s")
    with store.read() as tx:
        cluster.placement.batching.note(next(queue.waiting_in(tx, queue.Lane("s", None))), "a", 1)
    cluster.run(100)
    assert cluster.started[short[0]] == 20 and 100 <= cluster.started[wide] <= 101


def test_jobs_go_where_their_memory_fits(store):
    ids = add(store, draft(memory=500), draft(memory=600), draft(memory=10))
    cluster = Simulation(store, node("small", 2, 100), node("large", 4, 1000))
    assert cluster.claim() == {
        ids[0]: "large",
        ids[2]: "small",
    }


def test_a_job_that_fits_no_node_fails_once_none_is_expected_that_it_would_fit(store):
    huge, wide, small = add(store, draft(memory=5 << 30), draft(threads=4), draft())
    cluster = Simulation(store, node(slots=3, memory=1 << 30), settled=False)
    assert [*cluster.claim()] == [small]
    cluster.settled, cluster.absent = True, [node("rebooting", 4, 8 << 30)]
    cluster.claim()
    assert {get(store, job).waiting for job in (huge, wide)} == {"It waits for rebooting to come back or be ready."}
    cluster.absent = []
    cluster.claim()
    assert "5,120 MiB of memory, and the largest node offers 1,024 MiB" in get(store, huge).error
    assert "asks for 4 threads, and the largest node has 3 slots" in get(store, wide).error
    assert (get(store, huge).blame, get(store, huge).waiting) == ("machine", None)


def test_a_node_is_expected_until_it_is_ready_again_under_a_new_id_or_the_time_is_up():
    for patience, expected in ((600, ["b"]), (0, [])):
        absences = Absences(patience)
        for nodes in ([node("a"), node("b")], [node("a")], [node("a"), node("b", 0, id="b2"), node("c")]):
            absences.see(nodes)
        assert [each.id for each in absences.current()] == expected
        absences.see([node("a"), node("b", id="b2"), node("c")])
        assert absences.current() == []


def test_jobs_avoid_a_node_that_cannot_run_their_code_and_leave_it_to_those_behind(store):
    mine = add(store, *[draft(optimizer="mine")] * 100, sweep_id="s")
    others = add(store, *lasting(0.1, 3), sweep_id="s")
    cluster = Simulation(store, node("bare"), node("full"))
    with store.read() as tx:
        cluster.placement.fitness.note_failure(first_queued(tx), "bare", "Traceback\nNo module named 'x'")
    assert cluster.claim() == {mine[0]: "full", others[0]: "bare"}
    cluster.run(1)
    assert [cluster.started[job] for job in others] == pytest.approx([0, 0.1, 0.2])
    assert "bare cannot run it: No module named 'x'" in get(store, mine[1]).waiting


def test_a_job_is_given_up_only_when_it_has_itself_failed_on_every_node(store):
    first, second = add(store, draft(), draft())
    cluster = Simulation(store, node("a"), node("b"))
    with store.read() as tx:
        for name in "ab":
            cluster.placement.fitness.note_failure(first_queued(tx), name, "No module named 'x'")
    assert [*cluster.claim()] == [second]
    assert (get(store, first).blame, get(store, first).error[-19:]) == ("machine", "No module named 'x'")


def test_a_drained_node_gets_no_jobs_and_fails_none_even_after_a_restart(store):
    [job_id] = add(store)
    cluster = Simulation(store, node(id="after the restart"))
    with store.write() as tx:
        capacity.drain(tx, "a")
    assert (cluster.claim(), get(store, job_id).waiting) == ({}, "Every node that could run it is drained: a.")
    with store.write() as tx:
        capacity.undrain(tx, ["a"])
    assert [*cluster.claim()] == [job_id]


def test_a_gpu_job_waits_for_the_gpu_and_holds_no_other_job_back(store):
    on_gpu = replace(draft(), spec=draft().spec | {"resources": {"gpus": 1}})
    ids = add(store, on_gpu, on_gpu) + add(store, draft(), draft(), sweep_id="s")
    cluster = Simulation(store, node("cpu"), node("gpu", slots=2, gpus=1))
    assert cluster.claim() == {ids[0]: "gpu", ids[2]: "cpu", ids[3]: "gpu"}
    Simulation(store, node("cpu")).claim()
    assert "no node offers one" in get(store, ids[1]).error


def test_tiny_jobs_share_a_task_stay_queued_meanwhile_and_their_lanes_still_share_the_slots(store):
    add(store, *[draft()] * 25, draft(optimizer="adam"), sweep_id="a")
    add(store, *[draft()] * 3, sweep_id="b")
    cluster = Simulation(store, node(slots=5))
    with store.read() as tx:
        cluster.placement.batching.note(first_queued(tx), "a", 0.0099)
    assert len(cluster.claim()) == 29
    tasks = [[each.job.lane.sweep for each in group] for _, group in groupby(cluster.flights, lambda each: each.task)]
    assert tasks == [["a"] * 10, ["b"] * 3, ["a"] * 10, ["a"] * 5, ["a"]]
    assert [get(store, flight.job.id).status for flight in cluster.flights] == ["queued"] * 28 + ["running"]
    cluster.nodes = [node(slots=6)]
    assert cluster.claim() == {}


def test_what_other_tenants_hold_is_left_to_them_and_fails_no_job(store):
    add(store, draft(memory=60), draft(memory=60))
    assert [*Simulation(store, node("a", held_slots=1), node("b", held_memory=50), node("c")).claim().values()] == ["c"]
    with store.read() as tx:
        assert queue.waiting_needs(tx, 9) == [(1, 60, 0)]
