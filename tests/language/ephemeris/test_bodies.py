"""Declared bodies, against SPICE's own conics and its reading of kernels that it wrote."""

import pickle
import sys

import numpy as np
import pytest
from support.language import assert_located, numbers_of

import quscp_dsl as quscp
from quscp_dsl.compiler.compile import compile_model
from quscp_dsl.compiler.loading import instantiate
from quscp_dsl.core.dates import DAY
from quscp_dsl.language.ephemeris import de421
from quscp_dsl.language.printing.describe import describe
from quscp_dsl.language.printing.latex import latex_lines
from quscp_dsl.language.values.numeric import at_defaults

spice = pytest.importorskip("spiceypy")

AU, MU, EPOCH = 149597870.7, de421.gm("sun") / 1e9, 3652.5 * DAY
ANGLES = '130 [deg], 20 [deg], 250 [deg], 10 [deg], date("2010-01-01")'
ORBIT = f"body rock = orbit(1.3 [AU], 0.6, {ANGLES})"
PROBE = """
time t [day] from date("2010-01-01") to date("2011-01-01")
state x
x' = 0
let place = position(rock, t)
output state = (place, velocity(rock, t))
output rate = place'
"""
MEETING = """
time t [day] from date("2010-02-01") to date("2010-09-01")
state r[3] [km]
state v[3] [km/s]
control push[3] [mm/s^2]
r' = v
v' = -gm("sun") * r / norm(r)^3 + push
initial (r, v) = (position(rock, t) + (1e5, 0, 0) [km], velocity(rock, t))
final (r, v) = (position(rock, t), velocity(rock, t))
minimize integral(dot(push, push))
option segments = 12
"""


def conic(seconds, a=1.3, e=0.6):
    """In km and km/s."""
    angles = np.radians([130, 20, 250, 10])
    return spice.conics([abs(a * (1 - e)) * AU, e, *angles, EPOCH, MU], seconds)


def write_kernel(path, *segments):
    """Each segment is a target, a centre, a frame and its state as a function of time."""
    handle, times = spice.spkopn(str(path), "test", 0), EPOCH + DAY * np.arange(-10, 400.0)
    for target, centre, frame, state in segments:
        states = np.array([state(it) for it in times])
        ends = times[0], times[-1]
        spice.spkw13(handle, target, centre, frame, *ends, "test", 7, len(times), states, times)
    spice.spkcls(handle)


def loaded(folder, lines):
    (folder / "m.ocp").write_text(lines, encoding="utf-8")
    return quscp.load(folder / "m.ocp")


def state_of(model, seconds):
    return numbers_of(model, model.outputs[0].expressions, t=seconds) / 1e3


@pytest.mark.parametrize(
    ("a", "e"), [(1, 0), (1.3, 0.6), (18, 0.967), (500, 0.9995), (-1.27, 1.2), (0.4, 6.1)]
)
@pytest.mark.parametrize("written", ["e", "{}"])
def test_an_orbit_is_the_conic_that_spice_gives(a, e, written):
    lines = f"param e = {e}\nbody rock = orbit({a} [AU], {written.format(e)}, {ANGLES})"
    fixed = 'param later = position(rock, date("2012-01-01"))'
    model = pickle.loads(pickle.dumps(quscp.parse(f"{lines}{PROBE}{fixed}")))
    for days in (0, -23, 730, -9000):
        true = conic(EPOCH + days * DAY, a, e)
        assert state_of(model, EPOCH + days * DAY) == pytest.approx(true, rel=1e-9)
    rate = numbers_of(model, model.outputs[1].expressions, t=EPOCH)
    assert rate / 1e3 == pytest.approx(conic(EPOCH, a, e)[3:], rel=1e-9)
    later = list(map(at_defaults(model.params), model.params[-1].value))
    assert later == pytest.approx(1e3 * conic(EPOCH + 730 * DAY, a, e)[:3], rel=1e-9)


def test_set_moves_an_orbit_and_is_checked():
    lines = f"param e = 0.5\nbody rock = orbit(2 [AU], e, {ANGLES}){PROBE}"
    model = compile_model(quscp.parse(f'{lines}param at = position(rock, date("2010-01-01"))'))
    moved = instantiate(model, {"e": [1.5]})
    assert moved.model is model
    assert moved.constants[1:] == pytest.approx(1e3 * conic(EPOCH, 2, 1.5)[:3])
    with pytest.raises(quscp.ModelError, match="a parabola has no semi-major axis"):
        instantiate(model, {"e": [1.0]})


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (f"body b = orbit(1 [AU], §1, {ANGLES})", "a parabola"),
        (f"body b = orbit(1 [AU], §-0.1, {ANGLES})", "not negative"),
        (f"body b = orbit(§-1 [AU], 0.1, {ANGLES})", "is positive"),
        (f"body b = orbit(§1, 0.1, {ANGLES})", "unit mismatch: the semi-major axis"),
        (f"body b = orbit(§x, 0.1, {ANGLES})", "only params"),
        ("body b = orbit(1 [AU], 0, 0, 0, 0, 0, §2455562.5)", 'write date("'),
        ("body b = §orbit(1 [AU], 0)", "takes 7 arguments"),
        ("body b = §3", "expected orbit("),
        ('body b = §"b.bsp"', "did not come with the model"),
        (f"let b = §orbit(1 [AU], 0, {ANGLES})", "declared first"),
        (f"{ORBIT}\noutput y = §rock", "is a body"),
        (f"{ORBIT}\noutput y = gm(§rock)", "is not known"),
        (f'{ORBIT}\noutput y = position(§"rock", t)', "takes no quotes"),
        (f"{ORBIT}\noutput y = position(§rok, t)", "did you mean 'rock'"),
    ],
)
def test_faults(lines, words):
    assert_located(lines, words)


def test_check_latex_and_a_warning_of_degrees():
    model = quscp.parse(ORBIT.replace("250 [deg]", "250") + PROBE)
    assert "rock  = orbit(1.3 [AU], 0.6," in describe(model)
    assert "reads the argument of perihelion, 250, in radians" in describe(model)
    assert any(it.startswith(r"\mathrm{body}") for it in latex_lines(model))


def test_an_equation_may_start_with_a_variable_called_body():
    quscp.parse("time t from 0 to 1\nstate x\nalgebraic body[1]\nbody[0] + x = 1\nx' = body[0]")


def test_a_kernel_in_another_frame_about_the_barycentre(tmp_path):
    from jplephem.ephem import Ephemeris

    sun, turn = Ephemeris(pytest.importorskip("de421")), spice.sxform("ECLIPJ2000", "J2000", 0)

    def barycentric(seconds):
        place, pace = sun.position_and_velocity("sun", 2451545.0, seconds / DAY)
        return turn @ conic(seconds) + np.append(place, pace / DAY)

    write_kernel(tmp_path / "rock.bsp", (2000433, 0, "J2000", barycentric))
    model = pickle.loads(pickle.dumps(loaded(tmp_path, f'body rock = "rock.bsp"{PROBE}')))
    for seconds in EPOCH + DAY * np.array([-10, 0.3, 77.7, 399]):
        miss = np.abs(state_of(model, seconds) - conic(seconds))
        assert miss[:3].max() < 0.02 and miss[3:].max() < 1e-6
    assert '"rock.bsp", from 2009-12-22 to 2011-02-04' in describe(model)


def test_type_21_as_horizons_writes_it(tmp_path):
    """A record with no differences but the first moves at a constant acceleration."""
    start, push, size = conic(EPOCH), np.array([1e-6, -2e-6, 5e-7]), 25
    differences = np.zeros((3, size))
    differences[:, 0] = push
    last = EPOCH + 400 * DAY
    record = [EPOCH, *DAY * np.arange(1, size + 1), *start.reshape(2, 3).T.ravel()]
    record += [*differences.ravel(), 2, 1, 1, 1]
    handle = spice.spkopn(str(tmp_path / "rock.bsp"), "test", 0)
    write_array(
        handle, spice.spkpds(20101955, 10, "ECLIPJ2000", 21, EPOCH, last), [*record, last, size, 1]
    )
    spice.spkcls(handle)
    model, elapsed = loaded(tmp_path, f'body rock = "rock.bsp"{PROBE}'), 123.4 * DAY
    true = np.append(
        start[:3] + start[3:] * elapsed + push * elapsed**2 / 2, start[3:] + push * elapsed
    )
    assert state_of(model, EPOCH + elapsed) == pytest.approx(true, rel=1e-9)


def write_array(handle, descriptor, numbers):
    """SpiceyPy has no writer for type 21, so this calls the toolkit's own DAF routines."""
    from ctypes import byref, c_double, c_int

    from spiceypy.utils.libspicehelper import libspice

    summary, data = (c_double * 5)(*descriptor), (c_double * len(numbers))(*numbers)
    libspice.dafbna_(byref(c_int(handle)), summary, b"test", 4)
    libspice.dafada_(data, byref(c_int(len(numbers))))
    libspice.dafena_()


def test_one_of_several_bodies_and_a_moon(tmp_path):
    write_kernel(
        tmp_path / "k.bsp",
        (2000433, 10, "ECLIPJ2000", conic),
        (401, 4, "ECLIPJ2000", lambda _: [9000, 0, 0, 0, 0, 0]),
    )
    text = f'body eros = "k.bsp"\nbody rock_401 = "k.bsp"{PROBE}'
    eros, moon = (
        loaded(tmp_path, text.replace("(rock,", f"({it},")) for it in ("eros", "rock_401")
    )
    assert state_of(eros, EPOCH) == pytest.approx(conic(EPOCH))
    offset = state_of(moon, EPOCH)[:3] - de421.body_state("mars", EPOCH) / 1e3
    assert offset == pytest.approx([9000, 0, 0], abs=0.02)
    with pytest.raises(quscp.ModelError, match="holds the bodies 401, 2000433"):
        loaded(tmp_path, f'body rock = "k.bsp"{PROBE}')


def test_bad_kernels(tmp_path, monkeypatch):
    write_kernel(tmp_path / "rock.bsp", (7, 499, "J2000", conic))
    write_kernel(tmp_path / "good.bsp", (1000012, 10, "J2000", conic))
    (tmp_path / "text.bsp").write_text("API VERSION: 1.2")
    (tmp_path / "cut.bsp").write_bytes((tmp_path / "good.bsp").read_bytes()[:5000])
    for name, words in (
        ("rok", "did you mean 'rock.bsp'"),
        ("../rock", "inside the model's folder"),
        ("text", "not a binary SPK file"),
        ("cut", "SPICE cannot read it"),
        ("rock", "relative to 499"),
    ):
        with pytest.raises(quscp.ModelError, match=words):
            loaded(tmp_path, f'body rock = "{name}.bsp"{PROBE}')
    with pytest.raises(quscp.ModelError, match=r"2012-01-01 is outside good\.bsp, which covers"):
        loaded(tmp_path, f'body rock = "good.bsp"{PROBE.replace("2011", "2012")}')
    monkeypatch.setitem(sys.modules, "spiceypy", None)
    with pytest.raises(quscp.ModelError, match="needs the extra 'spice'"):
        loaded(tmp_path, f'body other = "good.bsp"{PROBE}')


def test_a_rendezvous_agrees_and_its_result_needs_no_kernel(tmp_path, monkeypatch):
    write_kernel(tmp_path / "rock.bsp", (2000433, 10, "ECLIPJ2000", conic))
    by_orbit = quscp.solve(quscp.parse(ORBIT + MEETING))
    by_kernel = quscp.solve(loaded(tmp_path, f'body rock = "rock.bsp"{MEETING}'))
    assert by_orbit.status == by_kernel.status == "converged"
    assert by_kernel.objective == pytest.approx(by_orbit.objective, rel=1e-4)
    by_kernel.save(tmp_path / "run.json")
    (tmp_path / "rock.bsp").unlink()
    monkeypatch.setitem(sys.modules, "spiceypy", None)
    monkeypatch.setenv("QUSCP_CACHE_DIR", str(tmp_path / "empty"))
    result = quscp.load_result(tmp_path / "run.json")
    result.export(tmp_path / "run.oem")
    assert "CENTER_NAME = SUN" in (tmp_path / "run.oem").read_text()
    axes = result.plot().axes[0]
    assert any("arrival: Rock" in it.get_text() for it in axes.texts)
    assert axes.get_xlabel() == "r[0] [AU]"
    orbit = max((line.get_xydata() for line in axes.lines), key=len)
    assert np.nanmin(np.hypot(*(orbit - conic(EPOCH)[:2] / AU).T)) < 0.01
