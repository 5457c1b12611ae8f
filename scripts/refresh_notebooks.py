"""Run each notebook, and store it with its outputs. Run it by `make notebooks`.

Given the paths of some notebooks, it refreshes only those.
"""

import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOKS = Path(__file__).resolve().parent.parent / "docs" / "notebooks"

if __name__ == "__main__":
    for path in [Path(name) for name in sys.argv[1:]] or sorted(NOTEBOOKS.glob("*.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        about = notebook.metadata.copy()  # which would otherwise name this machine's Python
        with tempfile.TemporaryDirectory() as folder:
            client = NotebookClient(notebook, record_timing=False, coalesce_streams=True)
            client.execute(cwd=folder)
        notebook.metadata = nbformat.from_dict(about)
        nbformat.write(notebook, path)
        print(f"Refreshed {path.name}")
