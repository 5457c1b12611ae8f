"""Run the manual's examples, and store their outputs and figures. Run it by `make examples`.

To refresh only some pages, give their names, such as tutorial.md.
"""

import contextlib
import shutil
import sys
import tempfile
from pathlib import Path

from harness import ROOT

sys.path.append(str(ROOT / "tests" / "support"))
import manual


def refresh(page):
    names = {}

    def with_output(example):
        printed = manual.run(example, names)
        code = f"```{example['language']}\n{example['code']}```"
        is_shown = example["shown"] is not None or (printed and example["language"] == "python")
        return f"{code}\n\n```text\n{printed}```" if is_shown else code

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text = manual.EXAMPLE.sub(with_output, page.read_text())
        for figure in Path().glob("*.png"):
            if f"figures/{figure.name}" in text:
                shutil.copy(figure, ROOT / "docs" / "figures")
    page.write_text(text)


if __name__ == "__main__":
    for page in manual.PAGES:
        if page.name in sys.argv[1:] or not sys.argv[1:]:
            refresh(page)
            print(f"Refreshed {page.name}")
