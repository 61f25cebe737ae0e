"""A second Python that finds the packages that this one does."""

import os
import subprocess
import sys
from typing import Any


def python_process(arguments: list[str], messages: Any) -> Any:
    """A `Popen` with pipes in and out, beyond the reach of the terminal's Ctrl-C.

    multiprocessing would need a `__main__` guard in the user's script, and refuses daemons.
    """
    search_path = os.pathsep.join(str(entry) or os.curdir for entry in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=messages,
        env=os.environ | {"PYTHONPATH": search_path, "OPENBLAS_NUM_THREADS": "1"},
        start_new_session=True,
    )
