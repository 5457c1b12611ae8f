"""Run the examples of a page of the manual.

A `python` block is code, and an `sh` block holds `jaxgraphs` commands, one on each line. A `text`
block directly after either shows what it prints. The blocks of a page run in order, in one folder.
"""

import contextlib
import io
import re
import shlex

from folders import ROOT
from matplotlib import pyplot

from jaxgraphs import cli

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(
    r"```(?P<language>python|sh)\n(?P<code>.*?)```(?:\n\n```text\n(?P<shown>.*?)```)?", re.S
)


def run(example, names):
    """Run a match of `EXAMPLE` among the variables `names`, and return what it printed."""
    pyplot.switch_backend("agg")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        if example["language"] == "python":
            exec(example["code"], names)
        else:
            for line in example["code"].splitlines():
                program, *arguments = shlex.split(line)
                assert program == "jaxgraphs" and not cli.main(arguments), line
    pyplot.close("all")
    return "".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines())
