"""Published problems with phases, and all that a solve offers on them."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.solving import converged, model_path, solve_named, solve_text

import quscp_dsl as quscp
from quscp_dsl.core.dates import parse_date
from quscp_dsl.transcription.jumps import Jumps

MU = 398600.4418


def without_guesses(name):
    lines = model_path(name).read_text().splitlines()
    return "\n".join(line for line in lines if not line.strip().startswith("guess"))


def ends(result):
    return [phase["end"] for phase in result.phases.values()]


def test_the_launcher():
    result = converged(solve_named("delta_iii", tolerance=5e-5))
    assert result.outputs["final_mass"] == pytest.approx(7529.7123, rel=5e-5)
    altitudes = [result.outputs["altitude"][it["nodes"]][-1] for it in result.phases.values()]
    assert altitudes == pytest.approx([17.71, 58.41, 129.10, 199.31], rel=2e-3)
    assert not result.warnings


@pytest.mark.parametrize(
    ("name", "output", "value", "times"),
    [
        ("goddard_arcs", "height", 18550.87186, [13.751270, 21.987363, 42.887912]),
        ("cannonball", "range", 3183.3758, [10.6495, 10.6495 + 16.1712]),
        ("hohmann", "delta_v", 3.77072723, [870.4756, 870.4756 + 19178.1542]),
    ],
)
def test_a_reference_with_no_option(name, output, value, times):
    result = converged(solve_named(name))
    assert result.outputs[output] == pytest.approx(value, rel=1e-7)
    assert ends(result) == pytest.approx(times, rel=1e-4)
    assert result.data["format"] == 2


def test_the_flyby():
    result = converged(solve_text(without_guesses("venus_flyby")))
    assert result.outputs["final_mass"] == pytest.approx(693.7712, abs=0.05)
    (flyby,) = result.data["flybys"]
    assert flyby["time"] == pytest.approx(parse_date("2034-12-06T04:50") / 86400, abs=0.1)
    measured = [flyby[key]["value"] for key in ("speed", "turn", "periapsis")]
    assert measured == pytest.approx([4.9251, 40.832, 25000], rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_random_rendezvous_without_a_guess(seed):
    low, ratio, wait = np.random.default_rng(seed).uniform([6700, 3, 200], [9000, 6, 3000])
    high = low * ratio
    transfer = np.pi * np.sqrt(((low + high) / 2) ** 3 / MU)
    lead = np.pi + np.sqrt(MU / low**3) * wait - np.sqrt(MU / high**3) * (wait + transfer)
    params = {"low": low, "high": high, "lead": np.degrees(lead)}
    result = converged(solve_text(without_guesses("hohmann"), params=params))
    first = np.sqrt(MU / low) * (np.sqrt(2 * high / (low + high)) - 1)
    second = np.sqrt(MU / high) * (1 - np.sqrt(2 * low / (low + high)))
    assert result.outputs["delta_v"] == pytest.approx(first + second, rel=1e-7)


@pytest.mark.parametrize("legs", [3, 5, 12])
def test_random_waypoints_without_a_guess(legs):
    moves = np.random.default_rng(legs).uniform(1, 5, legs) * (-1) ** np.arange(legs)
    phases = "".join(
        f"phase leg{k}\n final (x, v) = ({place}, 0)\nend\n"
        for k, place in enumerate(moves.cumsum())
    )
    head = "time t from 0 to 9\nstate x, v\ncontrol u\nx' = v\nv' = u\ninitial (x, v) = (0, 0)\n"
    result = converged(solve_text(f"{head}{phases}minimize integral(u^2)"))
    roots = np.sqrt(np.abs(moves))
    assert result.objective == pytest.approx(12 * roots.sum() ** 4 / 9**3, rel=1e-7)
    assert ends(result) == pytest.approx(9 * roots.cumsum() / roots.sum(), rel=1e-4)


@pytest.fixture(scope="module")
def hohmann():
    return converged(solve_named("hohmann", segments=6))


def test_the_dense_output_is_that_of_scipy(hohmann):
    def rates(_, x):
        return [x[2], x[3] / x[0], x[3] ** 2 / x[0] - MU / x[0] ** 2, -x[2] * x[3] / x[0]]

    state, names = np.array([7000, 0, 0, np.sqrt(MU / 7000)]), ("r", "theta", "vr", "vt")
    for phase in hohmann.phases.values():
        span = phase["start"], phase["end"]
        flight = solve_ivp(rates, span, state, "DOP853", dense_output=True, rtol=1e-12, atol=1e-12)
        for time in np.linspace(*span, 5)[:-1]:
            ours = hohmann.at(time)
            assert [ours[name] for name in names] == pytest.approx(flight.sol(time), 1e-6, 1e-6)
        state = flight.y[:, -1] + np.append([0, 0], hohmann.free["first"])
    assert set(hohmann.free) == {"first", "second"}


def test_the_verifier_sees_a_wrong_jump(monkeypatch):
    add_to = Jumps.add_to

    def with_an_error(self, ends, values):
        add_to(self, ends, values)
        ends[self.segments, 3] += 1.0

    monkeypatch.setattr(Jumps, "add_to", with_an_error)
    result = solve_named("hohmann", segments=6)
    assert (result.status, result.stop_rule) == ("stalled", "not_verified")


@pytest.mark.parametrize("iterations", [1, 4])
def test_a_run_resumes_from_its_file(iterations, hohmann, tmp_path):
    stopped = solve_named("hohmann", segments=6, max_iterations=iterations)
    assert stopped.status == "limit"
    stopped.save(tmp_path / "run.json")
    result = converged(solve_named("hohmann", segments=6, resume=tmp_path / "run.json"))
    assert result.objective == pytest.approx(hohmann.objective, rel=1e-8)
    assert result.iterations <= hohmann.iterations + 2


def test_a_result_is_a_guess_on_another_grid(hohmann):
    result = converged(solve_named("hohmann", segments=6, guess=hohmann))
    assert result.history[0]["step"] < 0.01
    finer = converged(solve_named("hohmann", segments=9, guess=hohmann, params={"lead": 155}))
    assert finer.objective == pytest.approx(hohmann.objective, rel=1e-7)


def test_a_guess_passes_between_one_phase_and_several():
    whole = "time t from 0 to 6\nstate x, v\ncontrol u\nx' = v\nv' = u\ninitial (x, v) = (0, 0)\n"
    whole += "final (x, v) = (6, 0)\nminimize integral(u^2)"
    phased = converged(solve_named("waypoints", segments=4, guess=solve_text(whole)))
    assert phased.objective == pytest.approx(72)
    assert converged(solve_text(whole, guess=phased)).objective == pytest.approx(12 * 36 / 6**3)


def test_a_guess_by_name():
    result = converged(solve_named("waypoints", segments=4, guess={"x": lambda t: t, "u": 1}))
    assert result.objective == pytest.approx(72)
    assert ends(result) == pytest.approx([1, 3, 6], abs=1e-4)


def test_a_guess_by_name_is_in_real_time(hohmann):
    guess = {"t": hohmann.time, **hohmann.states, **hohmann.free}
    start = solve_named("hohmann", segments=6, guess=guess, max_iterations=0)
    shares = (each.time / each.time[-1] for each in (start, hohmann))
    assert start.states["r"] == pytest.approx(np.interp(*shares, hohmann.states["r"]), rel=1e-6)


def test_segments_are_for_each_phase():
    text = (
        model_path("waypoints")
        .read_text()
        .replace("final x = -3", "final x = -3\noption segments = 3")
    )
    for extra, options, counts in [
        ("\noption segments = 5", {}, [5, 3, 5]),
        ("\noption segments = 5", {"segments": 5}, [5, 5, 5]),
    ]:
        result = converged(solve_text(text + extra, **options))
        assert [len(result.time[it["nodes"]]) - 1 for it in result.phases.values()] == counts


def test_an_infeasible_phase_names_its_own_line():
    text = (
        model_path("waypoints").read_text().replace("final x = -3", "final x = -3\nrequire v >= 0")
    )
    result = solve_text(text, segments=4)
    assert result.status == "infeasible"
    assert "v >= 0" in result.message


@pytest.mark.parametrize("backend", ["clarabel", "ipopt", "qup", "neal"])
def test_every_kind_of_back_end(backend):
    result = converged(solve_named("waypoints", segments=2, backend=backend))
    assert result.objective == pytest.approx(72, rel=1e-4)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda data: data["phases"][0].update(last=99), "do not cover"),
        (lambda data: data["phases"].clear(), "do not cover"),
        (lambda data: data["axis"]["nodes"].pop(), "axis.nodes"),
        (lambda data: data.pop("axis"), "axis is missing"),
    ],
)
def test_damaged_phases_are_refused(damage, words, hohmann, tmp_path):
    hohmann.save(tmp_path / "run.json")
    damaged = quscp.load_result(tmp_path / "run.json")
    damage(damaged.data)
    damaged.save(tmp_path / "run.json")
    with pytest.raises(quscp.FileError, match=words):
        quscp.load_result(tmp_path / "run.json")


def test_a_finer_grid_starts_on_the_integrated_path():
    """The transfer is two segments, and straight lines across those are far from any orbit."""
    result = converged(solve_named("hohmann", segments=2, tolerance=1e-6))
    first = next(row for row in result.history if row["stage"] == "error estimate")
    assert first["step"] < 1e-3
