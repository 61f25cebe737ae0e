"""Load a model, change a param, read the answer, and use it as a warm start."""

import tempfile
from pathlib import Path

import quscp_dsl as quscp

model = quscp.load("earth_mars")  # a shipped model; a path works too

result = quscp.solve(model, segments=40)
print(f"{result.status}: {result.outputs['propellant']:.3f} kg")
print("position on day 100:", result.at(100)["r"].round(), "km")

# A plain number is in the param's declared unit; text may bring its own.
slower = quscp.solve(model, segments=40, params={"tof": 250, "Tmax": "180 [mN]"}, guess=result)
print(f"250 days at 180 mN: {slower.outputs['propellant']:.3f} kg")

# A run that does not converge is a result too, and says why.
rushed = quscp.solve(model, params={"tof": 150})
print(f"{rushed.status}: {rushed.message}")

with tempfile.TemporaryDirectory() as folder:
    result.save(Path(folder) / "run.json")
    print("read back:", quscp.load_result(Path(folder) / "run.json"))

# Bad input raises an error whose text is complete.
try:
    quscp.parse("time t from 0 to 1\nstate speed\nspeed' = -sped")
except quscp.QuscpError as error:
    print(error)
