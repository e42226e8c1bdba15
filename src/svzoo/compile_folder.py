"""Finds PyTensor a folder to compile in, where the home folder cannot be written to."""

import atexit
import os
import shutil
import tempfile


def ensure_compile_folder() -> None:
    """Lend PyTensor a folder for this process, unless it has one; it cannot start without."""
    flags, default = os.environ.get("PYTENSOR_FLAGS", ""), os.path.expanduser("~/.pytensor")
    configured = "PYTENSORRC" in os.environ or os.path.exists(f"{default}rc")
    folder = default if os.path.exists(default) else os.path.dirname(default)
    if os.name == "nt" or configured or "compiledir" in flags or os.access(folder, os.W_OK):
        return
    temporary = tempfile.mkdtemp(prefix="svzoo-")
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={temporary}".lstrip(",")
