"""Earth to Mars with an engine that is weak and points askew, flown blind and then re-planned.

    python examples/replanning.py [auto|hybrid]

The controller plans again from the true state at each segment, on a span that shrinks to the fixed
arrival. It does not know the errors. `hybrid` runs on local, classical samplers.
"""

import sys
import warnings

import numpy as np

import quscp_dsl as quscp

IDEAL = "Gamma * (cos(alpha), sin(alpha))"
REAL = "gain * Gamma * (cos(alpha + skew), sin(alpha + skew))"
ERRORS = {"gain": 0.99, "skew": "0.5 [deg]"}

text = quscp.load("earth_mars").text.replace(IDEAL, REAL)
# A plan at full thrust cannot make up for a weak engine, so the voyage is given ten more days.
text = text.replace("tof  = 240", "tof  = 250")
model = quscp.parse(text + "param gain = 1\nparam skew = 0 [deg]\n")


def report(title, run):
    distance = np.linalg.norm(run.states["r"][-1] - (-2.244e8, 0))
    speed = 1e3 * np.linalg.norm(run.states["v"][-1] - (0, -24.32))
    propellant = run.outputs["propellant"]
    print(f"{title}: {propellant:.1f} kg, misses by {distance:,.0f} km and {speed:.0f} m/s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", quscp.QuscpWarning)
    backend = sys.argv[1] if len(sys.argv) > 1 else "auto"
    controller = quscp.Controller(model, shrinking=True, backend=backend, local=True)
    controller.step({"r": (1.496e8, 0), "v": (0, 29.78), "w": 0})
    report("the first plan", controller.plan)
    report("flown blind", quscp.simulate(model, controls=controller.plan, params=ERRORS))
    guided = quscp.simulate(controller, params=ERRORS)
    report("re-planned", guided)
    print(*guided.warnings, sep="\n")
    guided.plot().savefig("replanned.png")
