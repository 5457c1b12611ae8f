"""Run the examples of docs/generalisations.md, which save their figures in docs/figures."""

import os
import re
from pathlib import Path

if __name__ == "__main__":
    docs = Path(__file__).resolve().parent.parent / "docs"
    blocks = re.findall(r"```python\n(.*?)```", (docs / "generalisations.md").read_text(), re.S)
    os.environ["MPLBACKEND"] = "agg"
    os.chdir(docs / "figures")
    exec("\n".join(blocks), {})
