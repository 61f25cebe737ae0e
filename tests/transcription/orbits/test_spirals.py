"""The first guess and grid of a model in orbital elements."""

import numpy as np
import pytest
from support.solving import model_path

from quscp_dsl import api
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.engine.search.draws import Draw, Draws
from quscp_dsl.options import Options
from quscp_dsl.transcription.formulation import Formulation

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def first_guess(text):
    instance = Instance(api.compile_text(text, "model.ocp"))
    draws = Draws(Formulation(instance, instance.model.exact), Options(), None)
    return draws.start_on(Draw(), draws.grids(Draw())[0]).trajectory


def test_the_averaged_optimum_of_gto_to_geo_has_the_published_time_and_sets_the_grid():
    """Geffroy and Epenoy's averaged solution takes about 137.5 days."""
    path = first_guess(model_path("gto_geo").read_text())
    turns = path.states[-1, 5] / (2 * np.pi)
    assert path.frees[0] / 86400 == pytest.approx(137.5, abs=0.3)
    assert turns == pytest.approx(190.5, abs=1) and len(path.mesh) > 20 * turns
    assert np.all(np.diff(path.states[:, 5]) > 0)


def test_a_longitude_advances_where_no_end_is_aimed_at():
    path = first_guess("""
        time t from 0 to 50
        state p, f, g, h, k, L
        control a[3] in -1e-3 .. 1e-3
        let x = (p, f, g, h, k, L)
        x' = equinoctial_rates(x, a, 1)
        initial x = (0.75, 0.5, 0, 0, 0, 0)
        minimize integral(dot(a, a)) + sin(final(L))
    """)
    true = path.states[:, 5]
    eccentric = np.unwrap(2 * np.arctan(np.tan(true / 2) / np.sqrt(3)))
    assert eccentric - np.sin(eccentric) / 2 == pytest.approx(50 * path.mesh, abs=0.05)
