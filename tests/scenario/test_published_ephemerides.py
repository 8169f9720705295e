"""Ephemerides as they are published: each gives the right entry, or says why it cannot."""

import json
import random

import ccsds_ndm
import erfa
import numpy as np
import pytest
from arcs import ALTITUDE, ENTRY, HEADER, SPIN, Writer, about_z, coasting, entry_state, flown
from scipy.optimize import brentq
from support import CASES

import jaxentry as je
from jaxentry.environment.frames import to_fixed_axes
from jaxentry.inputs import reading, text
from jaxentry.tables.formats import lines

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MINUTES = np.arange(-280, 200, 60)


@pytest.fixture
def load(tmp_path):
    def loaded(content, planet="wgs84", **keys):
        (tmp_path / "arc").write_text(content)
        state = {"file": str(tmp_path / "arc"), "altitude": "400000 ft"} | keys
        return je.load(CASES / "base.toml", {"entry_state": state, "planet": planet})

    return loaded


def check(scenario, degrees=0.005, speed=0.05, context=""):
    """By default the angles are held to UT1's difference from UTC."""
    for name, right in ENTRY.items():
        found = float(getattr(scenario.entry, name))
        found, band = (found, speed) if name == "speed" else (np.degrees(found), degrees)
        assert found == pytest.approx(right, abs=band), f"{name}\n{context}"


@pytest.mark.parametrize("case", ["frame_epoch", "leap", "useable", "dip"])
def test_the_cases_arrive_as_they_were_made(case):
    check(je.load(CASES / f"oem_{case}.toml"))


def test_two_objects_are_not_blended(load):
    with pytest.raises(je.InputError, match='2 objects; choose one, with "STAGE" or "CAPSULE"'):
        je.load(CASES / "oem_two_objects.toml")
    both = Writer(name="STAGE").oem(MINUTES, lambda t: 1.001 * coasting(t))
    both += Writer().segment(MINUTES)
    for name in ("capsule", "CAPSULE-1"):
        check(load(both, object=name))
    with pytest.raises(je.InputError, match=r"no object '\?'; choose one"):
        load(both, object="?")


def test_an_object_that_stays_up_is_no_rival(load):
    check(
        load(
            Writer(name="STAGE").oem([-280], lambda t: 1.2 * coasting(t))
            + Writer().segment(MINUTES)
        )
    )


def random_file(draw):
    """An ephemeris of the one arc, and whether it was damaged."""
    leap = draw.choice([(2016, 12, 31, 23, 59, 55.0), (2015, 7, 1, 0, 0, 20.0)])
    plain = (draw.randint(1975, 2060), draw.randint(1, 12), draw.randint(1, 28), 23, 59, 50.0)
    date = draw.choice([leap, plain, plain])
    system = draw.choice(["UTC", "UTC", "UT1", "TAI", "GPS", "TT", "TDB", "TCG", "TCB"])
    step = draw.choice([1, 10, 60, 300, 900])
    times = step * (np.arange(-draw.randint(1, 5), draw.randint(0, 5)) + draw.random())
    cuts = sorted(draw.sample(range(1, len(times)), min(draw.randint(0, 2), len(times) - 1)))
    damage = draw.choice([None, "frame", "time", "velocity"]) if not cuts else None
    damage = damage if 10 <= step <= 60 and times[-1] > 0 else None
    content = HEADER.format("OEM")
    for own in np.split(times, cuts):
        frame = draw.choice(["ITRF2014", "EME2000", "GCRF", "ECLIPJ2000", "MOD", "TOD", "TEME"])
        frozen = draw.choice([None, draw.uniform(-3e8, 3e8)]) if frame[:2] in "MO TO TE" else None
        writer = Writer(date, frame, system, frozen, "A", draw.choice([6, 9]), draw.random() < 0.3)
        options = {
            "interpolation": draw.choice([None, ("LINEAR", 1), ("LAGRANGE", 7), ("HERMITE", 5)])
        }
        if draw.random() < 0.3:  # It is padded, and shares its last useable time with the next.
            options["useable"] = own[0], own[-1] + draw.choice([0, step / 2, step])
            own = np.concatenate([[own[0] - step], own, [own[-1] + step]])
        if damage == "time":
            options["path"] = lambda t: coasting(t + (t > 0))
        elif damage == "velocity":
            options["path"] = lambda t: coasting(t) * np.repeat([1, 1.001], 3)
        part = writer.segment(own, **options)
        if damage == "frame":
            part = part.replace(f"= {frame}", "= GCRF" if frame == "ITRF2014" else "= ITRF2014")
        content += part
    return content, damage


def test_one_arc_in_random_forms_reads_right_or_is_refused_with_its_cause(load):
    draw, refusals = random.Random(30), 0
    causes = {"frame": "unlike its REF_FRAME", "time": "no force explains"}
    for _ in range(150):
        content, damage = random_file(draw)
        if damage:
            with pytest.raises(je.InputError, match=causes.get(damage, "differ from a coast")):
                pytest.fail(f"{load(content).entry} came from:\n{content}")
            refusals += 1
        else:
            check(load(content), 0.02, 1, content)
    assert 3 < refusals < 30


def with_drag(state):
    """A capsule's, in an exponential atmosphere."""
    relative = state[3:] - np.cross([0, 0, SPIN], state[:3])
    density = 1.3 * np.exp(-erfa.gc2gd(1, state[:3])[2] / 7e3)
    return -density * np.linalg.norm(relative) * relative / (2 * 350)


@pytest.fixture(scope="module")
def in_air():
    after = flown(entry_state(), 200, with_drag)
    return lambda time: after(time) if time > 0 else coasting(time)


@pytest.mark.parametrize("interpolation", [None, ("LAGRANGE", 5), ("HERMITE", 7)])
@pytest.mark.parametrize("last", [25, 60, 150])
def test_drag_after_the_entry_does_not_bend_it(load, in_air, interpolation, last):
    times = [last - 360, last - 180, last, last + 40]
    check(load(Writer().oem(times, in_air, interpolation=interpolation)), speed=0.3)


def test_a_state_in_the_air_is_found_by_the_files_own_interpolation(load, in_air):
    time = brentq(lambda t: erfa.gc2gd(1, in_air(t)[:3])[2] - 65e3, 0, 100)
    state = in_air(time)
    speed = np.linalg.norm(state[3:] - np.cross([0, 0, SPIN], state[:3]))
    times, errors = time + np.arange(-28, 30, 8.0), {}
    for interpolation in (None, ("LAGRANGE", 7), ("HERMITE", 7)):
        with reading.recorded() as readings:
            found = load(Writer().oem(times + 2, in_air, None, interpolation), altitude="65 km")
        assert ("its own" in readings[0].notes[1]) == bool(interpolation)
        errors[interpolation and interpolation[0]] = abs(found.entry.speed - speed)
    assert max(errors["LAGRANGE"], errors["HERMITE"]) < errors[None] / 3 < 0.3
    with pytest.warns(UserWarning, match="so far apart in the air that the entry may be off"):
        load(Writer().oem([time - 30, time + 30], in_air), altitude="65 km")


def burning(at):
    """The arc, but for a burn of 30 m/s at a time before the entry."""
    before = flown(coasting(at) + np.array([0, 0, 0, 10, 20, 20]), -900)
    return lambda time: before(time - at) if time < at else coasting(time)


def test_a_burn_is_never_interpolated_across(load):
    path, writer, fit = burning(-30), Writer(), ("LAGRANGE", 7)
    with pytest.raises(je.InputError, match="a burn starts or ends between them"):
        load(writer.oem(MINUTES, path))
    with pytest.raises(je.InputError, match="a burn or a new solution lies between those segments"):
        load(writer.oem(MINUTES[:5], path) + writer.segment(MINUTES[5:], path))
    first = writer.oem([-150, -90, -30], lambda t: path(t - 1e-9), interpolation=fit)
    second = writer.segment([-30, 20, 80], interpolation=fit)
    check(load(first + second))
    check(load(first + second.partition("META_STOP\n")[2]))  # One segment, with a time twice.
    with pytest.warns(UserWarning, match="unless a burn lies there, check the file"):
        check(load(writer.oem(MINUTES, burning(-70), interpolation=fit)))


def test_a_dip_that_a_burn_averted_days_before_is_no_descent(load):
    early = Writer(date=(2026, 5, 25, 12, 0, 0.0)).oem([-900, -600])
    check(load(early + Writer().segment(MINUTES).partition("META_STOP\n")[2]))


def test_a_descent_outside_the_useable_span_is_not_taken(load):
    with pytest.raises(je.InputError, match="only outside its USEABLE span"):
        load(Writer().oem([-100, -40, 20, 80], useable=(10, 80)))


def test_an_epoch_may_fall_in_a_leap_second(load):
    content = Writer(date=(2016, 12, 31, 23, 59, 50.0)).oem([-20, 10.5, 40])
    assert "T23:59:60.5" in content
    check(load(content))
    with pytest.raises(je.InputError, match="is no time in UTC"):
        load(content.replace("2016-12-31", "2016-12-30"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("= UTC", "= MET", "MET counts from an event"),
        ("= UTC", "= SCLK", "a spacecraft's own clock"),
        ("= UTC", "= LOCAL", "LOCAL is unknown"),
        ("= EARTH", "= EARTH BARYCENTER", "place is not known here; export it about EARTH"),
        ("= EARTH", "= MARS", 'set planet = "mars"'),
        ("= EME2000", "= TOE", "needs a REF_FRAME_EPOCH"),
        ("= EME2000", "= B1950", "unknown REF_FRAME B1950"),
        ("T11:57:20", "T11:52:20", "time goes back"),
        ("-06-01T11:57:20", "-367T11:57:20", "is no date|cannot read it"),
    ],
)
def test_a_keyword_that_cannot_be_honoured_is_refused(load, old, new, message):
    with pytest.raises(je.InputError, match=message):
        load(Writer().oem(MINUTES).replace(old, new))


@pytest.mark.every_version
@pytest.mark.parametrize("content", [Writer().oem(MINUTES), Writer(frame="TOD").opm(-900)])
def test_text_and_xml_read_alike(load, content):
    check(load(content))
    check(load(ccsds_ndm.from_str(content).to_str("xml")))


@pytest.mark.parametrize(
    ("body", "frame", "expected"),
    [
        ("MARS", "J2000", [-0.110944, -0.131399, 0.985102]),
        ("VENUS", "J2000", [0.178397, 0.209314, 0.961437]),
        ("TITAN", "J2000", [0.464559, 0.263084, 0.84556]),
        ("URANUS", "J2000", [0.982866, 0.141112, 0.118581]),
        ("NEPTUNE", "J2000", [0.269579, -0.074133, 0.960121]),
        ("MARS", "ECLIPJ2000", [0.21226, -0.337497, 0.917083]),
        ("MARS", "MARSIAU", [0.409488, 0.31234, 0.857183]),
    ],
)
def test_each_planets_axes_agree_with_spice(body, frame, expected):
    """From NAIF's `pxform` at 10⁹ s, on the IAU's elements."""
    found = to_fixed_axes(frame, body, 1e9) @ np.array([2, -3, 6]) / 7
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_neptunes_own_axes_are_named_as_ambiguous(load):
    header = "CCSDS_OPM_VERS = 2.0\nCREATION_DATE = 2040-01-01T00:00:00\nORIGINATOR = TEST\n"
    names = "OBJECT_NAME = PROBE\nOBJECT_ID = 1\nCENTER_NAME = NEPTUNE\nREF_FRAME = IAU_NEPTUNE\n"
    time = "TIME_SYSTEM = TDB\nEPOCH = 2040-01-01T00:00:00\n"
    state = "X = 25800\nY = 0\nZ = 0\nX_DOT = -9\nY_DOT = 20\nZ_DOT = 0\n"
    with pytest.warns(UserWarning, match="two definitions"):
        load(header + names + time + state, "neptune", altitude="1000 km")


def test_an_inertial_state_about_the_barycentre_of_mars(load):
    content = (CASES / "mars_icrf.oem").read_text()
    entry = load(content, "mars", altitude="none").entry
    # Its position is along x. The IAU's elements of 2009 give its latitude and longitude.
    days = erfa.cal2jd(2026, 6, 1)[1] + 0.5 - 51544.5
    pole = np.radians([317.68143 - 0.1061 * days / 36525, 52.8865 - 0.0609 * days / 36525])
    axes = erfa.rx(np.pi / 2 - pole[1], about_z(np.pi / 2 + pole[0]))
    x, y, z = about_z(np.radians(176.63 + 350.89198226 * days)) @ axes[:, 0]
    assert np.degrees(entry.longitude) == pytest.approx(np.degrees(np.arctan2(y, x)), abs=0.01)
    assert np.degrees(entry.latitude - np.arcsin(z)) == pytest.approx(0.24, abs=0.02)  # Geodetic.
    assert je.load(CASES / "mars_icrf.toml").entry.altitude == pytest.approx(125e3)
    with pytest.warns(UserWarning, match="does not define the axes of MCI"):
        assert (
            abs(load(content.replace("EME2000", "MCI"), "mars", altitude="none").entry.latitude)
            < 1e-9
        )
    with pytest.raises(je.InputError, match="unknown REF_FRAME TOD about MARS"):
        load(content.replace("EME2000", "TOD"), "mars")


@pytest.mark.parametrize("layout", ["labelled", "plain", "csv"])
@pytest.mark.parametrize(
    ("frame", "system", "units"),
    [("GCRF", "TDB", "KM-S"), ("ECLIPJ2000", "UTC", "AU-D"), ("GCRF", "TT", "KM-D")],
)
def test_a_horizons_table(load, layout, frame, system, units):
    content = Writer(frame=frame, system=system).horizons(MINUTES, layout, units)
    check(load(content))
    check(load(json.dumps({"signature": {"version": "1.2"}, "result": content})))


def test_an_older_horizons_table_names_the_ecliptic_on_a_second_line(load):
    older = "ICRF/J2000.0\nCoordinate systm: Ecliptic and Mean Equinox of Reference Epoch"
    content = Writer(frame="ECLIPJ2000", system="TDB").horizons(MINUTES)
    check(load(content.replace("Ecliptic of J2000.0", older)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("GEOMETRIC", "ASTROMETRIC", "ask Horizons for geometric vectors"),
        ("BODY CENTER", "Goldstone", "its origin is the site Goldstone"),
        ("Earth (399)", "Sun (10)", "export it about EARTH"),
        (": ICRF", ": IAU_EARTH body equator and node of date", "ask Horizons for the ICRF"),
        (": ICRF", ": FK4/B1950 Earth mean equator and equinox", "ask Horizons for the ICRF"),
        ("   VX    VY    VZ\n", "", "lacks positions or velocities"),
        ("Output units", "Units", "its header has no 'Output units'"),
        ("$$EOE", "", "save the whole table"),
        ("VY=", "VY= n.a. ", "line 15: cannot read the state"),
    ],
)
def test_a_horizons_table_of_another_kind_is_refused(load, old, new, message):
    with pytest.raises(je.InputError, match=message):
        load(Writer(system="TDB").horizons(MINUTES).replace(old, new))


def test_one_state_may_be_the_entry_itself(load):
    check(load(Writer().opm(0), altitude="none"))
    with pytest.raises(je.InputError, match="or remove it to start from that state"):
        load(Writer().opm(5))
    with pytest.raises(je.InputError, match=r"holds 8 states; give entry_state\.altitude"):
        load(Writer().oem(MINUTES), altitude="none")


@pytest.mark.parametrize(
    ("time", "is_flown"), [(-1200, True), (-900, False), (-9, False), (9, True)]
)
def test_a_manoeuvre_on_the_way_is_refused(load, time, is_flown):
    content = Writer().opm(-900) + (
        f"MAN_EPOCH_IGNITION = {Writer().epoch(time)}\nMAN_DURATION = 5\nMAN_DELTA_MASS = -9\n"
        "MAN_REF_FRAME = RTN\nMAN_DV_1 = 0\nMAN_DV_2 = 0.01\nMAN_DV_3 = 0\n"
    )
    if is_flown:
        check(load(content))
    else:
        with pytest.raises(je.InputError, match="plans a manoeuvre"):
            load(content)


ERRORS = np.random.default_rng(1).normal(size=(6, 6)) * np.repeat([200, 0.2], 3)  # One a row.


def entry_after(state, start):
    """The planet-relative entry that a state of a time `start` leads to, in SI."""
    path = flown(state, 60 - start)
    time = brentq(lambda t: erfa.gc2gd(1, path(t)[:3])[2] - ALTITUDE, -30 - start, 30 - start)
    position, velocity = path(time).reshape(2, 3) @ about_z(SPIN * (time + start)).T
    velocity = velocity - np.cross([0, 0, SPIN], position)
    longitude, latitude, _ = erfa.gc2gd(1, position)
    up, east, north = erfa.ry(-latitude, about_z(longitude)) @ velocity
    speed = np.linalg.norm(velocity)
    return np.array([latitude, longitude, speed, np.arcsin(up / speed), np.arctan2(east, north)])


@pytest.mark.parametrize("frame", [None, "TOD", "ITRF2014", "RTN", "TNW", "RSW_ROTATING"])
def test_a_covariance_is_carried_to_the_entry(load, frame):
    state = coasting(-900)
    spread = np.array([entry_after(state + x, -900) - entry_after(state - x, -900) for x in ERRORS])
    expected = spread.T @ spread / 4
    if frame in (None, "TOD", "ITRF2014"):
        writer = Writer(frame=frame or "EME2000")
        errors = np.array([1e3 * writer.state(-900, lambda _, x=x: x) for x in ERRORS])
    else:
        normal = np.cross(state[:3], state[3:])
        first = state[3:] if frame == "TNW" else state[:3]
        axes = np.array([x / np.linalg.norm(x) for x in (first, np.cross(normal, first), normal)])
        errors = ERRORS.copy()
        if frame == "RSW_ROTATING":
            errors[:, 3:] -= np.cross(normal / (state[:3] @ state[:3]), errors[:, :3])
        errors = (errors.reshape(-1, 3) @ axes.T).reshape(6, 6)
    scenario = load(Writer().opm(-900, errors.T @ errors, frame))
    check(scenario)
    assert scenario.correlation.keys == tuple(f"entry.{name}" for name in ENTRY)
    deviations = np.sqrt(np.diag(expected))
    found = [scenario.dispersions[key].deviation for key in scenario.correlation.keys]
    np.testing.assert_allclose(found, deviations, rtol=0.005)
    factor = np.asarray(scenario.correlation.factor)
    np.testing.assert_allclose(
        factor @ factor.T, expected / np.outer(*[deviations] * 2), atol=0.005
    )


def test_a_covariance_may_be_declined_and_a_bad_one_is_refused(load):
    good = ERRORS.T @ ERRORS
    assert "entry.altitude" in load(Writer().opm(0, good), altitude="none").dispersions
    for content in (Writer().opm(-900, -good), Writer().opm(-900, good, "LVLH")):
        with pytest.raises(je.InputError, match=r"add entry_state\.covariance = false"):
            load(content)
        assert load(content, covariance=False).correlation is None
    with pytest.warns(UserWarning, match="some flights would not come down"):
        load(Writer().opm(-900, 1e4 * good))


@pytest.mark.parametrize(
    "content", [Writer().oem(MINUTES), Writer().opm(-60), Writer(system="TDB").horizons(MINUTES)]
)
def test_the_size_limits_hold_in_every_format(load, monkeypatch, content):
    wrapped = [json.dumps({"result": content})] * ("$$SOE" in content)
    monkeypatch.setattr(lines, "MAX_ROWS", 12)
    for form in (content, *wrapped):
        with pytest.raises(je.InputError, match="more than the limit of 12 rows"):
            load(form)
    monkeypatch.setattr(text, "MAX_FILE_SIZE", 5000)
    with pytest.raises(je.InputError, match="larger than the limit"):
        load(content + " " * 5000)
