"""Runs the code blocks of a Markdown page, in order and in one folder.

`python` blocks run and share their names. `bash` blocks run, each in a shell that stops at the first failure.
A block with `title="job.yaml"` is saved as that file. Any other, such as `sh` or `python notest`, is only shown.
"""

import os
import re
import subprocess
import sys
import sysconfig
import textwrap
from pathlib import Path

from support.server import environment

_BLOCK = re.compile(r"^ *```(\S[^\n]*)?\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


def run_page(text, folder, url):
    """In a process of its own, so that a page's plug-ins and imports stay out of the tests'."""
    steps = []
    for found in _BLOCK.finditer(text.replace("http://127.0.0.1:8000", url)):
        kind, code = (found[1] or "").strip(), textwrap.dedent(found[2])
        if title := re.search(r'title="([^"]+)"', kind):
            steps.append(f"__import__('pathlib').Path({title[1]!r}).write_text({code!r}, encoding='utf-8')")
        elif kind == "bash":
            steps.append(f"__import__('subprocess').run(['bash', '-exo', 'pipefail', '-c', {code!r}], check=True)")
        elif kind == "python":
            steps.append(code)
    script = Path(folder) / "blocks_of_the_page.py"
    script.write_text("\n".join(steps), encoding="utf-8")
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    return subprocess.run(
        [sys.executable, "-u", script],
        cwd=folder,
        env=environment(HESSBENCH_URL=url, PATH=path, no_proxy="127.0.0.1"),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
