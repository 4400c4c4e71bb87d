"""Jobs, sweeps and data sets as the terminal shows them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import typer

from hessbench.cli.terminal import number, print_facts, print_json, print_table, say
from hessbench.data.reading import is_warning
from hessbench.local.progress import console, harmless, progress_bar
from hessbench.reports.table import by_problem, shows_resources, side_metrics, work_of
from hessbench.reports.wording import (
    COSTS,
    caveats_of,
    interval_text,
    lost_text,
    marked_name,
    memory_text,
    places,
    problems_text,
    protocol,
    quantity_of,
    ranking_rule,
    statistic,
    tied_text,
    unscored_text,
    winners_text,
)

if TYPE_CHECKING:
    from hessbench.client import Client, Job, Sweep
    from hessbench.data.info import DatasetInfo


def follow_job(client: "Client", job: "Job", timeout: float | None = None) -> "Job":
    """Wait, with a progress bar."""
    with progress_bar(f"{job.spec['optimizer']['name']}, {problem_of(job.spec)}") as bar:

        def show(now: "Job") -> None:
            latest = now.latest
            standing = standing_text(latest.gap, latest.objective) if latest else now.status
            bar.show(now.progress, now.activity or now.waiting or standing)

        return client.wait(job, timeout=timeout, on_update=show)


def standing_text(gap: float | None, objective: float | None) -> str:
    if gap is not None:
        return f"gap {gap:.2e}"
    return "" if objective is None else f"objective {objective:.6g}"


def problem_of(spec: Mapping[str, Any]) -> str:
    kind, dataset = spec["problem"]["kind"], spec["problem"].get("dataset")
    return f"{kind} on {dataset}" if dataset else str(kind)


def print_result(result: Mapping[str, Any]) -> None:
    outcome = {
        "budget": "no further step was possible" if result.get("stopped_early") else "the budget is spent",
        "target": "the target gap is reached",
        "diverged": None if result.get("note") else "try a smaller step",
        "pruned": "the sweep stopped it early",
    }.get(result["outcome"])
    print_facts(
        [
            ("outcome", f"{result['outcome']} ({outcome})" if outcome else result["outcome"]),
            ("objective", None if result["objective"] is None else number(result["objective"], 12)),
            ("gap", None if result["gap"] is None else number(result["gap"])),
            *((name, number(value, 6)) for name, value in result.get("final_metrics", {}).items()),
            ("iterations", f"{result['iterations']:,}"),
            ("gradients", f"{result['grad_evals']:,}"),
            ("epochs", None if result["epochs"] is None else number(result["epochs"], 4)),
            ("solver seconds", number(result["solver_seconds"])),
            ("peak memory", memory_text(result.get("peak_memory_bytes"))),
            ("caveats", "; ".join(caveat.brief for caveat in caveats_of(result))),
            ("note", result.get("note")),
        ]
    )


def print_job(job: "Job") -> None:
    say(f"Job {job.id} {job.status}: {job.spec['optimizer']['name']}, {problem_of(job.spec)}")
    if job.result:
        print_result(job.result.model_dump())
    elif job.error:
        say(job.error)


def print_sweep(client: "Client", sweep: "Sweep", as_json: bool) -> None:
    from hessbench.local.sweeps import counts_text

    leaderboard, ranking = client.leaderboard(sweep), client.ranking(sweep)
    if as_json:
        print_json(sweep.model_dump(mode="json") | {"leaderboard": leaderboard["items"], "ranking": ranking["items"]})
        return
    say(f"Sweep {sweep.id} {sweep.status}: {counts_text(sweep)}. {sweep.error or ''}".strip())
    print_leaderboard(sweep, leaderboard)
    if len(ranking["items"]) > 1:
        by = f", by the {COSTS[ranking['goal']]} to {ranking['target']}" if ranking["chosen_by"] else ""
        say(f"\nRanking on {problems_text(sweep.model_dump(), ranking['problems'])}{by}")
        print_ranking(ranking)
        say(f"\n{ranking_rule(ranking)}")


def print_ranking(ranking: Mapping[str, Any]) -> None:
    items = ranking["items"]
    columns = {
        "#": [*places(ranking).values()],
        "optimizer": [marked_name(item) for item in items],
        "mean rank": [f"{item['mean_rank']:.2f}" for item in items],
        "95% interval": [interval_text(item) for item in items],
        "tied with #": [tied_text(item, ranking) for item in items],
        "best on": [f"{len(item['best_on'])}/{len(ranking['problems'])}" for item in items],
        "on target": [f"{item['reached']}/{ranking['blocks']}" for item in items],
        "lost": [item["lost"] or "" for item in items],
    }
    columns = {name: cells for name, cells in columns.items() if any(cells)}
    print_table(list(columns), zip(*columns.values(), strict=True), columns.keys() - {"optimizer", "tied with #"})


def print_leaderboard(sweep: "Sweep", leaderboard: Mapping[str, Any]) -> None:
    """A table for each problem, then how the numbers came about."""
    print_problems(leaderboard)
    say()
    for sentence in [*protocol(sweep.model_dump(), leaderboard), *sweep.notes]:
        console().print(harmless(sentence))


def print_problems(leaderboard: Mapping[str, Any]) -> None:
    for problem, items in by_problem(leaderboard):
        quantity = quantity_of(items)
        columns: dict[str, list[object]] = {
            "#": [item["rank"] for item in items],
            "optimizer": [marked_name(item) for item in items],
            "best setting": [winners_text(item) for item in items],
            f"median {quantity}": [
                _median(item, quantity, {"gap": ".1e", "objective": ".6g"}.get(quantity, ".4g")) for item in items
            ],
        }
        for name in side_metrics(items):
            columns[name] = [number(item["median_metrics"].get(name), 4) for item in items]
        if quantity in ("gap", "objective", leaderboard["target_metric"]):
            target = "best seen" if quantity == "objective" else "target"
            columns["near best seen" if quantity == "objective" else "on target"] = [
                f"{item['reached']}/{item['seeds']}" for item in items
            ]
            for cost in _costs(items):
                heading = f"{COSTS.get(cost, cost)} to {target}"
                columns[heading] = [_cost(item[f"median_{cost}_to_target"], cost) for item in items]
        if shows_resources(items):
            columns["seconds in all"] = [number(item["median_solver_seconds"]) for item in items]
            columns["peak memory"] = [memory_text(item["median_peak_memory_bytes"]) for item in items]
            columns = {_on_two_lines(heading): cells for heading, cells in columns.items()}
        if any(lost_text(item) != "0" for item in items):
            columns["lost"] = [lost_text(item) for item in items]
        columns = {heading: cells for heading, cells in columns.items() if any(cells)}
        say(f"\n{problem}")
        print_table(
            list(columns), zip(*columns.values(), strict=True), columns.keys() - {"optimizer", "best setting", "lost"}
        )


def _on_two_lines(heading: str) -> str:
    return heading if heading == "best setting" else "\n".join(heading.rsplit(" ", 1))


def _cost(value: float | None, cost: str) -> str:
    return f"{value:,.0f}" if value is not None and cost == "iterations" else number(value)


def _costs(items: Sequence[Mapping[str, Any]]) -> list[str]:
    """To a gap, one cost is shown. To a target in a metric, the steps and the seconds always are."""
    work = work_of(items)
    if items[0]["target_metric"]:
        return [*dict.fromkeys([work, "iterations", "seconds"])]
    if work == "grad_evals" and any(item["median_epochs_to_target"] is not None for item in items):
        work = "epochs"
    return ["seconds" if items[0]["ranked_by"] == "seconds" else work]


def _median(item: Mapping[str, Any], quantity: str, style: str) -> str:
    value = statistic(item, "median", quantity)
    if value is None:
        return "lost" if item["seeds"] else unscored_text(item)
    return format(value, style) if value else "0"


def labels_text(info: "DatasetInfo") -> str:
    if info.label_mapping:
        return ", ".join(f"{label} as {sign:+d}" for label, sign in info.label_mapping.items())
    if info.classes is None:
        return "many values"
    kind = "classes" if info.text_labels else "distinct values"  # Numbers may as well be prices.
    return ", ".join(info.classes[:6]) + (f", ... ({len(info.classes)} {kind})" if len(info.classes) > 6 else "")


def print_dataset(info: "DatasetInfo") -> None:
    from rich.filesize import decimal

    reading = info.reading
    how = [reading.format, reading.compression, reading.encoding]
    if reading.delimiter:
        how += [f"delimiter {reading.delimiter!r}", f"decimal {reading.decimal!r}"]
        how += ["a header" if reading.header else "no header"]
    coded = [f"{column} ({len(categories)})" for column, categories in reading.categorical_columns.items()]
    print_facts(
        [
            ("rows", f"{info.rows:,}"),
            ("features", f"{info.features:,}"),
            ("in memory", f"{decimal(info.nbytes)}, {'sparse' if info.sparse else 'dense'}"),
            ("labels", labels_text(info)),
            ("label column", reading.label_column),
            ("sheet", reading.sheet),
            ("weights", reading.weight_column),
            ("read as", ", ".join(filter(None, how))),
            ("one-hot coded", ", ".join(coded[:8]) + (f" and {len(coded) - 8} more" if len(coded) > 8 else "")),
            ("dropped columns", ", ".join(reading.dropped_columns)),
            ("dropped rows", reading.dropped_rows or None),
            ("filled values", reading.filled_values or None),
            ("sha256", info.sha256),
        ]
    )
    for note in reading.notes:
        print_note(note)


def print_note(note: str, *, stderr: bool = False) -> None:
    if is_warning(note):
        typer.secho(harmless(note), fg="yellow", bold=True, err=stderr)
    else:
        typer.echo(harmless(f"Note: {note}"), err=stderr)
