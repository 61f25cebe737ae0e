"""The CPU time and the memory of many simulated runs of the tutorial's crane.

python benchmarks/dispersion.py
"""

import re
import resource
import time
from pathlib import Path

import quscp_dsl as quscp

TUTORIAL = Path(__file__).parent.parent / "docs" / "tutorial.md"


def main():
    text = re.search(r"```ocp\n(.*?)```", TUTORIAL.read_text(), re.DOTALL)[1]
    result = quscp.solve(quscp.parse(text.replace("length = 5", "length = 5 ± 0.1")))
    for runs, feedback in ((1000, False), (1000, False), (1000, True), (100_000, True)):
        began = time.process_time()
        deviation = quscp.simulate(result, runs=runs, feedback=feedback).states["rate"][:, -1].std()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        print(
            f"{runs} runs, feedback {feedback}: {time.process_time() - began:.3f} s, peak "
            f"{peak:.0f} MB, final rate ± {deviation:.3f} deg/s"
        )


if __name__ == "__main__":
    main()
