"""A stand-in for the `ipopt` executable: AMPL's files in and out, CasADi's Ipopt between."""

import sys
from pathlib import Path

if "-AMPL" not in sys.argv:
    print("Ipopt 3.14.0 (stand-in), ASL(20190605)")
    sys.exit()

import casadi


def number_or_word(text):
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return text


source = Path(sys.argv[1])
settings = dict(word.split("=") for word in sys.argv[2:] if "=" in word)
problem = casadi.NlpBuilder()
problem.import_nl(str(source))
options = {"ipopt": {name: number_or_word(value) for name, value in settings.items()}}
solver = casadi.nlpsol("solver", "ipopt", problem, options)
found = solver(
    x0=problem.x_init, lbx=problem.x_lb, ubx=problem.x_ub, lbg=problem.g_lb, ubg=problem.g_ub
)
ending = solver.stats()["return_status"]
code = {"Solve_Succeeded": 0, "Infeasible_Problem_Detected": 200}.get(ending, 500)
duals, values = (-found["lam_g"]).elements(), found["x"].elements()  # AMPL's: d cost / d bound
counts = [len(duals), len(duals), len(values), len(values)]
lines = [ending, "", "Options", 3, 1, 1, 0, *counts, *duals, *values, f"objno 0 {code}"]
source.with_suffix(".sol").write_text("".join(f"{line}\n" for line in lines))
