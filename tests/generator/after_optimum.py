"""Checks of simulations, sensitivities and controllers on a generated model, whatever its family.

Each compares two ways to one number, and raises `AssertionError` if they differ.
"""

import re
from pathlib import Path

import numpy as np

import quscp_dsl as quscp
from generator.cases import Case
from generator.draws import fraction
from quscp_dsl.api import compiled


def _close(found: float, wanted: float, share: float, floor: float = 0.0) -> None:
    assert abs(found - wanted) <= share * abs(wanted) + floor, (found, wanted)


class Optimum:
    """The solved `case`, and one of its params that any number may be given to."""

    def __init__(self, case: Case, folder: Path) -> None:
        self.model = quscp.load(case.written.save(folder))
        self.result = result = quscp.solve(self.model)
        ready = compiled(self.model)
        plain = re.findall(r"^param (\w+) *= *[\d.e+-]+ *(?:\[[^]\n]*\])? *$", ready.text, re.M)
        names = [
            name
            for name in plain
            if result.params.get(name) and result.units[name] != "date"
            if name not in ready.structural_params
        ]
        self.param = names[int(fraction(ready.text) * len(names))] if names else None

    def replay(self) -> None:
        """The optimal controls give the optimum again, with feedback if the plant is unstable."""
        is_unstable = self.result.verification["by_segment"]
        run = quscp.simulate(self.result, feedback=is_unstable and bool(self.result.controls))
        assert run.status == "simulated", run.message
        _close(run.outputs["J"], self.result.outputs["J"], 1e-4, 1e-9)
        run.summary()

    def runs(self) -> None:
        """One of many runs is the single run at its params."""
        deviation = 1e-3 * abs(self.result.params[self.param])
        line = rf"^(param {self.param} *= *[\d.e+-]+)"
        text = re.sub(line, rf"\1 ± {deviation!r}", self.model.text, flags=re.M)
        model = quscp.parse(text, self.model.file)
        runs = quscp.simulate(model, controls=self.result, runs=3)
        one = quscp.simulate(self.result, params={name: it[2] for name, it in runs.params.items()})
        np.testing.assert_allclose(runs.outputs["J"][2], one.outputs["J"], rtol=1e-6, atol=1e-12)
        runs.summary()

    def sensitivity(self) -> None:
        """It is the slope between two whole solves."""
        name, value = self.param, self.result.params[self.param]
        found = self.result.sensitivity(name)["outputs"]["J"] * value
        above, below = (
            quscp.solve(self.model, params={name: value * it}, guess=self.result).outputs["J"]
            for it in (1.005, 0.995)
        )
        _close(found, (above - below) / 0.01, 0.03, 0.03 * abs(self.result.outputs["J"]))

    def closed_loop(self) -> None:
        """On its own model, a shrinking controller flies its first plan (Bellman's principle)."""
        mpc = quscp.Controller(self.model, shrinking=True, segments=8)
        run = quscp.simulate(mpc)
        mpc.step({name: values[0] for name, values in run.states.items()})
        if not mpc.warnings:
            _close(run.outputs["J"], mpc.plan.outputs["J"], 5e-3, 1e-9)
