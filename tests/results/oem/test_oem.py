"""OEM files, as the `oem` package reads them and with Astropy's time scales."""

import re

import numpy as np
import pytest
from astropy.time import Time
from astropy.utils import data, iers
from oem import OrbitEphemerisMessage
from support.command import SLIDE, command, solved
from support.missions import MANOEUVRE, ORBIT, PORKCHOP, WINDOW

import quscp_dsl as quscp
from quscp_dsl.core.dates import DAY, parse_date
from quscp_dsl.results.oem import utc

pytestmark = pytest.mark.filterwarnings("ignore:.*dubious year", "ignore:leap-second file")
TILT = np.radians(84381.448 / 3600)
TO_EQUATOR = np.array(
    [[1, 0, 0], [0, np.cos(TILT), -np.sin(TILT)], [0, np.sin(TILT), np.cos(TILT)]]
)


@pytest.fixture(autouse=True)
def path(tmp_path):
    with iers.conf.set_temp("auto_download", False), data.conf.set_temp("allow_internet", False):
        yield tmp_path / "out.oem"


def tdb(seconds):
    return Time(2451545.0, np.asarray(seconds) / DAY, format="jd", scale="tdb")


def misses(path, result, times, unit=DAY):
    """In km and km/s, of the file's interpolated states."""
    message, ours = OrbitEphemerisMessage.open(path), result.at(times)
    read = np.array([message(moment).vector for moment in tdb(times * unit).utc])
    gaps = read - np.hstack([ours["r"] @ TO_EQUATOR.T, ours["v"] @ TO_EQUATOR.T])
    return np.linalg.norm(gaps.reshape(-1, 2, 3), axis=2).max(axis=0)


def test_utc_agrees_with_astropy_through_every_leap_second():
    days = [f"{year}-{month}-01" for year in range(1973, 2027) for month in ("01", "07")]
    midnights = (Time(days, scale="utc").tdb - tdb(0)).sec
    seconds = (midnights[:, None] + [-1.5, -0.5, 0.5]).ravel()
    texts = utc.utc_texts(utc.to_readings(seconds))
    assert np.abs((Time(texts, scale="utc").tdb - tdb(seconds)).sec).max() < 6e-4
    assert sum(":60." in text for text in texts) == 26
    assert utc.to_seconds(utc.to_readings(seconds)) == pytest.approx(seconds, abs=6e-4, rel=0)


def test_interpolation_follows_a_transfer_across_its_thrust_switches(path):
    result = solved(WINDOW)
    result.export(path)
    random = np.random.default_rng(0)
    near_nodes = result.time[1:-1, None] + random.normal(0, 0.1, (len(result.time) - 2, 4))
    times = np.append(near_nodes, random.uniform(*result.time[[0, -1]], 60))
    assert (misses(path, result, times) < [0.3, 1e-5]).all()


def test_each_phase_is_a_segment_in_the_form_that_every_reader_takes(path):
    result = solved(MANOEUVRE)
    result.data["model"]["name"] = "Zoë's\nMETA_STOP = probe"
    result.export(path)
    header, *segments = path.read_text(encoding="ascii").split("\nMETA_START\n")
    assert re.fullmatch(
        r"CCSDS_OEM_VERS = 2\.0\n(COMMENT .*\n)*CREATION_DATE = [-\dT:]+\nORIGINATOR = QUSCP\n",
        header,
    )
    epoch = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}"
    form = (
        r"COMMENT Phase \w+\nOBJECT_NAME = Zoe_s_META_STOP_probe\nOBJECT_ID = UNKNOWN\n"
        r"CENTER_NAME = SUN\nREF_FRAME = EME2000\nTIME_SYSTEM = UTC\n"
        rf"START_TIME = ({epoch})\nSTOP_TIME = ({epoch})\n"
        r"INTERPOLATION = LAGRANGE\nINTERPOLATION_DEGREE = 5\nMETA_STOP\n"
        rf"\1( \S+){{6}}\n({epoch}( \S+){{6}}\n){{4,}}\2( \S+){{6}}\n"
    )
    first, second = (re.fullmatch(form, segment) for segment in segments)
    assert first[1].startswith("2028-11-19T23:58:50.8") and first[2] == second[1]
    times = result.time[0] + np.array([0, 99.9, 100 - 1e-6, 100 + 1e-6, 100.1, 300])
    assert (misses(path, result, times) < [0.3, 1e-6]).all()


def test_a_gap_in_the_solution_is_not_interpolated_across(path):
    result = solved(PORKCHOP)
    result.data["states"]["r"]["values"][3][0] += 50
    with pytest.warns(quscp.QuscpWarning, match="across 2 nodes"):
        result.export(path, step=2)
    segments = list(OrbitEphemerisMessage.open(path))
    assert len(segments) == 3 and sum(len(list(it.states)) for it in segments) > 150
    assert misses(path, result, result.time[3] + np.array([-1, -1e-5, 1e-5, 1]))[0] < 0.3


def test_an_orbit_about_the_earth_needs_its_axes_named(path):
    result = solved(ORBIT)
    for lacking in ({}, {"centre": "earth"}, {"frame": "ecliptic"}):
        with pytest.raises(quscp.OptionError, match="--centre earth --frame equatorial"):
            result.export(path, **lacking)
    result.export(path, centre="Earth", frame="equatorial")
    (segment,) = OrbitEphemerisMessage.open(path)
    assert segment.metadata["CENTER_NAME"] == "EARTH"
    for elapsed in (1, 1860, 1868.7, 1880, 5799):  # a leap second comes 1868.2 s in
        angle = elapsed * np.sqrt(398600.436 / 7000**3)
        circle = 7000 * np.array([np.cos(angle), 0.6 * np.sin(angle), 0.8 * np.sin(angle)])
        moment = tdb(parse_date("2016-12-31T23:30") + elapsed).utc
        assert segment(moment).position == pytest.approx(circle, abs=0.02)


def test_the_centre_is_the_body_that_the_model_subtracts(path):
    moon = 'output away [km] = norm(r - (position("moon", t) - position("earth", t)))\n'
    result = solved(ORBIT + moon)
    result.export(path)
    assert "CENTER_NAME = EARTH\n" in path.read_text()
    with pytest.raises(quscp.OptionError, match="its centre is earth"):
        result.export(path, centre="sun")


def test_the_suns_gravity_shows_the_centre_but_not_the_axes(path):
    text = ORBIT.replace('"earth"', '"sun"').replace("7000", "1.5e8").replace("5800", "5e6")
    with pytest.warns(quscp.QuscpWarning, match="taken to be in ecliptic"):
        solved(text).export(path)
    assert "CENTER_NAME = SUN\n" in path.read_text()


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (SLIDE, "needs calendar dates"),
        (SLIDE.replace("0 to T", 'date("2030-01-01") to date("2030-01-01") + T'), "a position"),
        (PORKCHOP.replace("2028-11-20", "1971-05-20"), "since 1972"),
    ],
    ids=["no dates", "no position", "before UTC"],
)
def test_what_cannot_be_written_is_refused(path, text, reason):
    solved(text).save(path.with_suffix(".json"))
    refused = command("export", path.with_suffix(".json"), "--out", path)
    assert refused.returncode == 2 and reason in refused.stderr and not path.exists()
