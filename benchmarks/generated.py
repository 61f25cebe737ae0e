"""Random models whose answers are known without the engine, solved and judged.

    python benchmarks/generated.py 0:200                     # seeds 0 to 199
    python benchmarks/generated.py 0:2000 --family fits --rewriting cut_into_phases
    python benchmarks/generated.py --show 17 --folder out    # write the model of seed 17
    python benchmarks/generated.py 17 --shrink --folder out  # and its simplest form that fails

A seed always gives the same model, and the filters only skip seeds. Each failure is printed as it
is found, and a table by family follows. The exit status is 1 if any model failed. The generator is
in tests/generator/, and CONTRIBUTING.md says how to extend it.
"""

import argparse
import json
import os
import statistics
import sys
import tempfile
from collections import Counter, defaultdict
from dataclasses import asdict
from pathlib import Path

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from generator.cases import build, case_of, family_of  # noqa: E402
from generator.judging import Outcome  # noqa: E402
from generator.registry import FAMILIES, REWRITINGS  # noqa: E402
from generator.shrinking import shrink  # noqa: E402
from generator.workers import Pool  # noqa: E402


def seed_range(text):
    first, colon, last = text.partition(":")
    return range(int(first), int(last) if colon else int(first) + 1)


def parse_arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("seeds", nargs="*", type=seed_range, help="seeds, or ranges FIRST:END; 0:100 by default")
    add("--family", action="append", help="only families whose name contains this; may repeat")
    add("--rewriting", action="append", default=[], choices=REWRITINGS, metavar="NAME",
        help="only models with this rewriting; may repeat")  # fmt: skip
    add("--plain", action="store_true", help="apply no rewriting")
    add("--backend", default="auto", help="as for quscp solve; a sampler is always local")
    add("--workers", type=int, default=1, help="processes that solve side by side")
    add("--cpu-limit", type=float, default=30, metavar="S", help="for one model; twice is a hang")
    add("--out", type=Path, metavar="FILE", help="write a line of JSON for each model")
    add("--show", type=int, metavar="SEED", help="write this model to the folder, and print it")
    add("--shrink", action="store_true", help="write each failure's simplest form to the folder")
    add("--shrink-budget", type=float, default=30, metavar="S", help="CPU time for each failure")
    add("--folder", type=Path, default=Path("generated"), help="for --show and --shrink")
    add("--list", action="store_true", help="list the families and the rewritings")
    arguments = parser.parse_args()
    for part in arguments.family or []:
        if not any(part in name for name in FAMILIES):
            parser.error(f"no family's name contains {part!r}; see --list")
    if arguments.workers < 1 or arguments.cpu_limit <= 0:
        parser.error("--workers and --cpu-limit must be positive")
    return arguments


def chosen_case(seed, arguments):
    return case_of(seed, rewritings=() if arguments.plain else None)


def chosen_recipes(arguments):
    for seeds in arguments.seeds or [range(100)]:
        for seed in seeds:
            if any(part in family_of(seed) for part in arguments.family or [""]):
                recipe = chosen_case(seed, arguments).recipe
                if set(arguments.rewriting) <= set(recipe.rewritings):
                    yield recipe


def print_list():
    functions = {name: it.build for name, it in FAMILIES.items()}
    functions |= {name: it.apply for name, it in REWRITINGS.items()}
    for name, function in functions.items():
        print(f"{name:34}{function.__doc__.splitlines()[0]}")


def print_table(reports):
    by_family = defaultdict(list)
    for report in reports:
        by_family[report.recipe.family].append(report)
    header = ["family", "models", *Outcome, "median s", "total s"]
    print("\n|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    for name, group in [*sorted(by_family.items()), ("all", reports)]:
        counts, seconds = Counter(it.outcome for it in group), [it.seconds for it in group]
        cells = [name, len(group), *(counts[outcome] for outcome in Outcome)]
        cells += [f"{statistics.median(seconds):.2f}", f"{sum(seconds):.0f}"]
        print("|", " | ".join(map(str, cells)), "|")


def run(arguments):
    reports = []
    with (
        Pool(arguments.workers, arguments.backend, arguments.cpu_limit) as pool,
        (arguments.out or Path(os.devnull)).open("w") as out,
    ):
        for report in pool.solve(chosen_recipes(arguments)):
            reports.append(report)
            entry = asdict(report)
            print(json.dumps(entry.pop("recipe") | entry), file=out, flush=True)
            if report.outcome.is_failure:
                print(report.line(), flush=True)
        if not reports:
            sys.exit("No seed in the range passes the filters.")
        print_table(reports)
        failures = [report for report in reports if report.outcome.is_failure]
        for failure in failures if arguments.shrink else []:
            smallest = shrink(failure, pool.solve_one, arguments.shrink_budget)
            path = build(smallest.recipe).written.save(arguments.folder)
            print(f"\n{path}\n{smallest.line()}", flush=True)
    return 1 if failures else 0


def main():
    arguments = parse_arguments()
    if arguments.list:
        return print_list()
    if arguments.show is not None:
        written = chosen_case(arguments.show, arguments).written
        return print(f"{written.text}\nWritten to {written.save(arguments.folder)}")
    with tempfile.TemporaryDirectory() as cache:
        # Thousands of models that are solved once would push the user's own out of the cache.
        os.environ.setdefault("QUSCP_CACHE_DIR", cache)
        return run(arguments)


if __name__ == "__main__":
    sys.exit(main())
