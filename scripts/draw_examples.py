"""Run the pages of the manual whose examples save their figures in docs/figures."""

import os
import re
from pathlib import Path

if __name__ == "__main__":
    docs = Path(__file__).resolve().parent.parent / "docs"
    os.environ["MPLBACKEND"] = "agg"
    os.chdir(docs / "figures")
    for page in ("generalisations.md", "terms.md"):
        exec("\n".join(re.findall(r"```python\n(.*?)```", (docs / page).read_text(), re.S)), {})
