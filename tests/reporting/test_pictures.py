import os
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from support.command import SLIDE, command, solved

import quscp_dsl as quscp
from quscp_dsl.core.shipped import shipped_folder
from quscp_dsl.reporting.plots.curves import Curves
from quscp_dsl.reporting.plots.overview import overview_figure
from quscp_dsl.reporting.plots.space.track import find_track
from quscp_dsl.reporting.plots.style import house_style
from quscp_dsl.reporting.report import report_page

MARS = (shipped_folder("models") / "earth_mars.ocp").read_text(encoding="utf-8")
POLAR = """\
time t from 0 to 1
state radius, angle, out, along
control push in -5 .. 5
radius' = out
angle' = along / radius
out' = along^2 / radius - 1 / radius^2
along' = (push * radius - out * along) / radius
initial (radius, angle, out, along) = (1, 0, 0, 1)
final radius = 1.1
require energy: out^2 + along^2 <= 2
minimize integral(push^2)
output position = radius * (cos(angle), sin(angle))
option segments = 6
"""


def panels(*results):
    with house_style():
        return {axes.get_title("left"): axes for axes in overview_figure(results).axes}


def dashed(axes):
    return [line.get_ydata() for line in axes.lines if line.get_linestyle() == "--"]


def test_curves_between_the_nodes_are_the_true_ones():
    time, position = panels(solved())["x [cm]"].lines[0].get_data()
    assert len(time) > 100
    assert position == pytest.approx(300 * (3 * (time / 2) ** 2 - 2 * (time / 2) ** 3), abs=1e-4)


def test_an_overlay_converts_to_the_first_results_units():
    other = solved(SLIDE.replace("x [cm]", "x [m]").replace("t [s]", "t [ms]"))
    first, _, second, _ = panels(solved(), other)["x [cm]"].lines
    assert second.get_xydata() == pytest.approx(first.get_xydata(), abs=1e-3)


def test_a_path_limit_is_drawn_on_the_control_and_on_the_output():
    result = solved(MARS)
    shown = panels(result)
    assert "trajectory" in shown
    (on_thrust,), (on_gamma,) = dashed(shown["thrust [N]"]), dashed(shown["Gamma [mm/s²]"])
    assert on_thrust == pytest.approx(0.2)
    masses = np.array([250, 250 - result.outputs["propellant"]])
    assert on_gamma[[0, -1]] == pytest.approx(1000 * 0.2 / masses)


def test_a_limit_on_nothing_shown_gets_its_own_panel():
    axes = panels(solved(POLAR))["energy"]
    assert axes.lines[0].get_ydata()[0] == pytest.approx(1)


def test_an_axis_does_not_magnify_the_rounding_of_a_saturated_control():
    result = solved()
    del result.data["model"]
    values = [10 - index * 1e-13 for index in range(5)]
    result.data["controls"]["a"] |= {"values": values, "lower": None}
    assert panels(result)["a [m/s²]"].get_ylim() == pytest.approx((9.5, 10.5))


def assert_parallel(found, expected):
    scale = np.abs(found).max() / np.abs(expected).max()
    assert found / scale == pytest.approx(expected, abs=1e-3 * np.abs(expected).max())


def test_arrows_show_thrust_given_as_size_and_angle():
    curves = Curves(solved(MARS))
    at = curves.result.at(curves.time)
    direction = np.array([np.cos(at["alpha"]), np.sin(at["alpha"])])
    assert_parallel(find_track(curves).push, at["Gamma"] * direction)


def test_arrows_show_thrust_given_in_a_rotating_frame():
    curves = Curves(solved(POLAR))
    at = curves.result.at(curves.time)
    direction = np.array([-np.sin(at["angle"]), np.cos(at["angle"])])
    assert_parallel(find_track(curves).push, at["push"] * direction)
    assert find_track(Curves(solved())) is None


@pytest.mark.parametrize(("suffix", "start"), [("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_a_bare_result_with_gaps_and_dollar_signs_is_drawn(tmp_path, suffix, start):
    result = solved()
    for key in ("model", "history", "params", "options"):
        del result.data[key]
    result.data["states"]["x"]["values"][2] = None
    result.data["states"]["$\\frac{$ 火"] = {"values": [None] * 5, "unit": "$\\nosuch$\x00"}
    result.save(tmp_path / "$a_b_c$.json")
    solved().save(tmp_path / "_b.json")
    out = tmp_path / f"both.{suffix}"
    ran = command("plot", tmp_path / "$a_b_c$.json", tmp_path / "_b.json", "--out", out)
    assert ran.returncode == 0
    assert out.read_bytes().startswith(start)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def drawings(self):
        return [attributes["aria-label"] for tag, attributes in self.elements if tag == "svg"]


ATTACK = '--></svg></pre><script>document.title="ran"</script><img src=x onerror=alert(1)>"'


@pytest.fixture(scope="module")
def page_text():
    model = quscp.parse(f"{SLIDE}# {ATTACK}\n")
    result = quscp.solve(model, backend="qpu", local=True, builder="matrix", max_calls=4)
    data = result.data
    data["message"] = data["model"]["name"] = data["qubo"]["sampler"] = ATTACK
    data["qubo"]["embedding"]["topology"] = data["states"]["x"]["unit"] = ATTACK
    data["outputs"][ATTACK] = data["states"]["v"]
    data["warnings"], data["versions"] = [ATTACK], {ATTACK: ATTACK}
    return report_page(result)


def test_a_report_is_whole_and_holds_users_text_as_text(page_text):
    page = Page(page_text)
    drawings = page.drawings()
    assert r"\dot{v} = a" in drawings
    assert {"plots", "matrix", "embedding"} <= {label.split()[0] for label in drawings}
    assert ATTACK in page.text
    assert page_text.index("<h3>Variables</h3>") < page_text.index("<h3>Dynamics</h3>")
    assert not {"script", "img", "link", "iframe", "code"} & {tag for tag, _ in page.elements}
    ids = [attributes["id"] for _, attributes in page.elements if "id" in attributes]
    assert len(ids) == len(set(ids))
    inside = {f"#{name}" for name in ids}
    links = [at[key] for _, at in page.elements for key in at if key.endswith(("href", "src"))]
    assert all(link in inside or link.startswith("data:image/png") for link in links)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_browser_reads_the_report_as_we_do(page_text, tmp_path):
    (tmp_path / "page.html").write_text(page_text, encoding="utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    words = ["chromium", *flags, "--dump-dom", (tmp_path / "page.html").as_uri()]
    page = Page(subprocess.run(words, capture_output=True, text=True, timeout=120).stdout)
    assert page.drawings() == Page(page_text).drawings()
    assert not {"script", "img"} & {tag for tag, _ in page.elements}
    assert ATTACK in page.text
