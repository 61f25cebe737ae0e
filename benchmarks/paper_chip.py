"""The paper's quSCP-Q row on the simulated chip, beside random bits in place of the chip.

    python benchmarks/paper_chip.py                  # every row, in about 30 CPU minutes
    python benchmarks/paper_chip.py chip --seeds 2

Each run is `quscp solve earth_mars --method published --backend qpu --local --segments 4 --bits 6
--max-calls 600`, changed as its row says. All are classical.
"""

import argparse
import os
import warnings

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_name, "1")

from dwave.samplers import RandomSampler, SteepestDescentSolver  # noqa: E402

import quscp_dsl as quscp  # noqa: E402

COMMAND = {"method": "published", "backend": "qpu", "segments": 4, "bits": 6, "max_calls": 600}
AS_ON_THE_CHIP = {"backend": "dimod", "reads": 20, "box_shrink": 0.5, "averaged_share": 0.25}
ROWS = {
    "chip": {},
    "random": AS_ON_THE_CHIP | {"sampler": SteepestDescentSolver()},  # it starts from random bits
    "noisy_chip": {"noise": 0.01},
    "random_alone": AS_ON_THE_CHIP | {"sampler": RandomSampler()},
    "chip_alone": {"postprocess": "none"},
}
LEAST, PAPERS, MOST_VIOLATION = 100.0, 111.75, 1e-3  # kg, kg, scaled


def measured(options, seed):
    """The propellant, the violation, and the CPU seconds with those of child processes."""
    began = sum(os.times()[:4])
    result = quscp.solve(quscp.load("earth_mars"), local=True, seed=seed, **COMMAND | options)
    return result.outputs["propellant"], result.violation, sum(os.times()[:4]) - began


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("rows", nargs="*", help=f"of {', '.join(ROWS)}; all by default")
    parser.add_argument("--seeds", type=int, default=5, help="runs of each row, from seed 0")
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"no row is named {unknown.pop()!r}")
    warnings.simplefilter("ignore", quscp.QuscpWarning)
    print(
        "| row | kg at violation, by seed | within the target | slowest, s |\n" + "|---" * 4 + "|"
    )
    for name in arguments.rows or ROWS:
        runs = [measured(ROWS[name], seed) for seed in range(arguments.seeds)]
        cells = "; ".join(f"{kg:.1f} at {violation:.0e}" for kg, violation, _ in runs)
        met = sum(LEAST <= kg <= PAPERS and miss <= MOST_VIOLATION for kg, miss, _ in runs)
        slowest = max(seconds for *_, seconds in runs)
        print(f"| `{name}` | {cells} | {met} of {len(runs)} | {slowest:.0f} |", flush=True)


if __name__ == "__main__":
    main()
