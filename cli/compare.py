"""`hessbench compare`: from a file with an optimizer to a ranking and a report."""

import gc
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hessbench.cli import outputs, views
from hessbench.cli.connection import OwnHome, Url, Workers
from hessbench.cli.terminal import AsJson, CommandError, ExitCode, print_json, say
from hessbench.core.wording import count
from hessbench.local.progress import console, harmless, hint
from hessbench.local.service import RESULTS
from hessbench.reports.wording import Item, ranking_protocol

if TYPE_CHECKING:
    from hessbench.compare import Comparison
    from hessbench.reports import Verdict


def compare(
    context: typer.Context,
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="A plug-in: a Python file, or a folder of them.")
    ] = None,
    suite: Annotated[
        str,
        typer.Option(help="convex, finite-sums, published, networks, networks-large, or a sweep's spec of your own."),
    ] = "convex",
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The report's folder.", show_default=str(RESULTS / "FILE"))
    ] = None,
    earlier: Annotated[
        int, typer.Option(min=0, help="How many of the file's last versions to keep in, beside its best one.")
    ] = 4,
    print_suite: Annotated[
        bool, typer.Option("--print-suite", help="Print the suite's spec, and run nothing.")
    ] = False,
    against: Annotated[
        str | None,
        typer.Option(
            metavar="LABEL",
            help="Give a verdict against this baseline, or `previous` for the version before your edit. "
            "The exit code is 5 if the file is worse.",
        ),
    ] = None,
    metric: Annotated[
        str | None,
        typer.Option(
            help="Rank and give the verdict by this, such as seconds or test_loss. The best settings stay.",
            show_default="the suite's goal",
        ),
    ] = None,
    thorough: Annotated[
        bool, typer.Option("--thorough", help="Repeat every search 10 times, for a result to publish.")
    ] = False,
    repeats: Annotated[
        int | None, typer.Option(min=1, help="Repeat every search this often.", show_default="the suite's")
    ] = None,
    home: OwnHome = None,
    workers: Workers = None,
    as_json: AsJson = False,
    url: Url = None,
) -> None:
    """Tune the optimizers in a file and standard baselines with equal effort, rank them, and write a report.

    It needs no service. After an edit, only the new version runs, and the earlier ones stay in the ranking.

    Example: hessbench compare examples/plugins/sign_sgd.py --against adam
    """
    from hessbench.compare import compare as run_comparison
    from hessbench.compare import suites
    from hessbench.local.sweeps import failure_text

    if print_suite:
        typer.echo(suites.text_of(suite), nl=False)
        for baseline, why in suites.missing_baselines(suites.load(suite)).items():
            hint(f"The baseline {baseline} cannot run here: {why}.")
        return
    if file is None:
        raise CommandError("Name the file with your optimizer: hessbench compare FILE")
    stem = file.resolve().stem
    output = output or RESULTS / (stem if stem != "home" else "report")
    outputs.check_report(output)
    if getattr(context.get_parameter_source("url"), "name", None) == "ENVIRONMENT":
        url = None  # Unlike --url, HESSBENCH_URL is passed over, with a word, if that service cannot run the file.
    options: dict[str, Any] = {"against": against, "thorough": thorough, "repeats": repeats, "earlier": earlier}
    with run_comparison(file, suite, **options, home=home, workers=workers, url=url) as comparison:
        gc.freeze()  # Otherwise the collector walks all the libraries while figures are drawn, and again at exit.
        report = comparison.select(metric=metric) if metric else comparison
        ranking, verdicts = report.answer("ranking"), [report.verdict(each.a, each.b) for each in comparison.verdicts]
        if not as_json:
            _print(comparison, report.answer("leaderboard"), ranking, verdicts)
        files = outputs.write_report(report, output, next(iter(comparison.own), None))
    if as_json:
        print_json(_as_json(comparison, ranking, verdicts, files))
    outputs.say_where(files[0], comparison.home, [file])
    if comparison.failed:
        raise CommandError(failure_text(comparison.failed), ExitCode.FAILED)
    if any(each.verdict == "worse" for each in verdicts):
        raise typer.Exit(ExitCode.WORSE)


def _print(comparison: "Comparison", leaderboard: Item, ranking: Item, verdicts: list["Verdict"]) -> None:
    from hessbench.compare.suites import THOROUGH_REPEATS
    from hessbench.local.sweeps import counts_text

    sweep = comparison.sweep
    say(f"Sweep {sweep.id}: {counts_text(sweep)}.\n")
    if leaderboard["target_metric"]:  # Ranks alone hide how far the targets were missed, and at what price.
        views.print_problems(leaderboard)
        say()
    views.print_ranking(ranking)
    paragraphs = [" ".join([*ranking_protocol(sweep.model_dump(), leaderboard, ranking), *sweep.notes])]
    if (repeats := sweep.spec["repeats"]) < THOROUGH_REPEATS:
        paragraphs.append(
            f"This is a quick look, with {count(repeats, 'repeat')}, which finds only large differences. "
            f"--thorough runs {THOROUGH_REPEATS}."
        )
    for paragraph in [*paragraphs, *map(str, verdicts)]:
        console().print(f"\n{harmless(paragraph)}")


def _as_json(comparison: "Comparison", ranking: Item, verdicts: list["Verdict"], files: list[Path]) -> dict[str, Any]:
    return {
        "sweep": comparison.sweep.id,
        "ranking": ranking["items"],
        "advice": ranking["advice"],
        "verdicts": [asdict(verdict) for verdict in verdicts],
        "counts": comparison.sweep.counts,
        "home": comparison.home and str(comparison.home),
        "files": [str(file) for file in files],
    }
