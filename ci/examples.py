"""Run the README's and each docs page's python blocks, and every notebook, in empty folders."""

import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from os import environ
from pathlib import Path

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
RUN_NOTEBOOK = """
import nbclient, nbformat, sys
nbclient.NotebookClient(nbformat.read(sys.argv[1], 4), timeout=300, kernel_name="python3").execute()
"""


def passes(page: Path) -> bool:
    code = (
        RUN_NOTEBOOK if page.suffix == ".ipynb" else "".join(BLOCK.findall(page.read_text("utf-8")))
    )
    if not code:
        return True
    with tempfile.TemporaryDirectory() as folder:
        command, environment = [sys.executable, "-c", code, page], environ | {"MPLBACKEND": "Agg"}
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    print(page.name, f"FAILED\n{done.stderr}" if done.returncode else "ran", flush=True)
    return not done.returncode


if __name__ == "__main__":
    everything = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("notebooks/*.ipynb")]
    pages = [Path(name).resolve() for name in sys.argv[1:]] or sorted(everything)
    with ThreadPoolExecutor(2) as pool:
        sys.exit(not all(list(pool.map(passes, pages))))
