"""How much memory this process has needed."""

import re
import sys
from pathlib import Path


def peak_memory() -> int | None:
    """The most resident bytes so far; `None` where the system does not say."""
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # Linux's getrusage would count the parent's memory as well.
    try:
        found = re.search(rb"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_bytes())
    except OSError:
        return None
    return 1024 * int(found[1]) if found else None
