"""The tutorial, from an empty folder and with no service. It takes long, so its name lets it start first."""

import json
import re
import socket
from pathlib import Path

import pytest

from hessbench.compare import suites
from support.doc_blocks import run_page

PAGE = Path(__file__).parents[2] / "docs" / "tutorial.md"


@pytest.mark.timeout(1200)
def test_from_an_empty_file_to_a_pdf_figure(tmp_path):
    # The page's own suite, with fewer trials and seeds.
    suite = suites.load("convex") | {"search": {"method": "latin", "trials": 2}, "confirm_seeds": 1}
    (tmp_path / "suite.json").write_text(json.dumps(suite))
    page = PAGE.read_text(encoding="utf-8").replace("compare mine.py", "compare mine.py --suite suite.json")
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        done = run_page(page, tmp_path, f"http://127.0.0.1:{refusing.getsockname()[1]}")
    assert done.returncode == 0, done.stdout[-4000:]
    first, second = re.findall(r"^Sweep \w+: (\d+) of \d+ jobs.*?(?:(\d+) reused)?\.$", done.stdout, re.MULTILINE)
    assert (first[1], second[1]) == ("", first[0])
    assert re.search("adagrad (is better than|from) adagrad v1 across 6 problems", done.stdout)
    figure = (tmp_path / "figures" / "overview.pdf").read_bytes()
    assert figure.startswith(b"%PDF-") and b"/MediaBox [ 0 0 396 201.6 ]" in figure
    assert r"AdaGrad, mean $\bar{x}_k$" in (tmp_path / "figures" / "ranking.tex").read_text(encoding="utf-8")
