"""A sweep's results as pandas frames, Matplotlib figures, LaTeX tables and one HTML page.

from hessbench import reports

report = reports.load("latest", home="hessbench-results/home")
report.ranking()
report.plot_curves(size=(5.5, 2.8)).savefig("curves.pdf")
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hessbench.reports.report import Report, Verdict, load

__all__ = ["Report", "Verdict", "load"]


def __getattr__(name: str) -> Any:
    # The commands share this package's wording, and must start without loading the client.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from hessbench.reports import report

    return getattr(report, name)


def __dir__() -> list[str]:
    return __all__
