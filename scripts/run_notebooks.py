"""Runs the notebooks: in full and in place, or at a reduced size without saving."""

import argparse
import os
import re
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError

FOLDER = Path(__file__).resolve().parents[1] / "notebooks"
_CELL_SECONDS = 3600
# Python prints a warning as "file:line: Category: message", then the line of source.
_WARNING = re.compile(r"^\S[^\n]*?:\d+: (\w*Warning: .*\n)(?:  .*\n)?", re.MULTILINE)
_ESCAPE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_BAR = re.compile(r"[━╸╺]|pymc-progress|<progress")


def main() -> int:
    """Run the chosen notebooks, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="names, or their starts such as 03; default: all")
    parser.add_argument("--reduced", action="store_true", help="small sizes, two at a time")
    arguments = parser.parse_args()
    paths = []
    for name in arguments.names or [""]:
        found = [p for p in sorted(FOLDER.glob("*.ipynb")) if p.name.startswith(Path(name).name)]
        if not found:
            parser.error(f"no notebook's name starts with {name!r}")
        paths += [path for path in found if path not in paths]
    # Full runs time their samplers, so they take turns.
    with ProcessPoolExecutor(2 if arguments.reduced else 1) as pool:
        passed = list(pool.map(run, paths, [arguments.reduced] * len(paths)))
    return 0 if all(passed) else 1


def run(path: Path, reduced: bool) -> bool:
    """Execute one notebook in an empty folder, and save a full run that succeeds."""
    notebook, started = nbformat.read(path, as_version=4), _kernel_seconds()
    environment = os.environ | {"SVZOO_NOTEBOOKS": "reduced" if reduced else "full"}
    environment.pop("MPLBACKEND", None)
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(notebook, timeout=_CELL_SECONDS, record_timing=False)
        if os.name == "posix":  # private sockets in place of open ports
            client.config.KernelManager.update(transport="ipc", ip=str(Path(folder) / "kernel"))
        try:
            client.execute(cwd=folder, env=environment)
        except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
            print(f"FAILED {path.name}\n{_ESCAPE.sub('', str(error))}", file=sys.stderr, flush=True)
            return False
    if not reduced:
        if uses_stand_ins(notebook):
            print(f"FAILED {path.name}: its real data are not in SVZOO_DATA, so it is not saved.")
            return False
        tidy(notebook)
        nbformat.write(notebook, path)
    print(f"ok {path.name}: {_kernel_seconds() - started:.0f} CPU seconds", flush=True)
    return True


def uses_stand_ins(notebook: nbformat.NotebookNode) -> bool:
    """Tell whether a run fell back on simulated prices where the text describes real ones."""
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
    return any("SIMULATED data:" in output.get("text", "") for output in outputs)


def tidy(notebook: nbformat.NotebookNode) -> None:
    """Remove progress bars, widgets, and the paths of this machine from the outputs."""
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        if cell.cell_type != "code":
            continue
        outputs = _join_streams(cell.outputs)
        for output in outputs:
            if output.output_type == "stream":
                output.text = _plain_text(output.text)
        cell.outputs = [output for output in outputs if not _is_debris(output)]


def _join_streams(outputs: list[nbformat.NotebookNode]) -> list[nbformat.NotebookNode]:
    joined: list[nbformat.NotebookNode] = []
    for output in outputs:
        if output.output_type == "stream" and joined and joined[-1].get("name") == output.name:
            joined[-1].text += output.text
        elif output.output_type == "stream" or not _is_debris(output):
            joined.append(output)
    return joined


def _plain_text(text: str) -> str:
    lines = _WARNING.sub(r"\1", _ESCAPE.sub("", text)).splitlines(keepends=True)
    text = "".join(line for line in lines if not _BAR.search(line) and "ipywidgets" not in line)
    folders = {sys.prefix, str(FOLDER.parent), tempfile.gettempdir(), str(Path.home())}
    folders.add(os.environ.get("SVZOO_DATA", ""))
    for folder in sorted((name for name in folders if len(name) > 1), key=len, reverse=True):
        text = text.replace(folder.rstrip(os.sep) + os.sep, "")
    return text


def _is_debris(output: nbformat.NotebookNode) -> bool:
    if output.output_type == "stream":
        return not output.text.strip()
    data = output.get("data", {})
    if any(kind.startswith("image/") for kind in data):
        return False
    is_widget = any("jupyter.widget" in kind for kind in data)
    is_bar = _BAR.search(data.get("text/html", "") + data.get("text/plain", ""))
    return bool(is_widget or is_bar or not data.get("text/plain", "").strip())


def _kernel_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system


if __name__ == "__main__":
    sys.exit(main())
