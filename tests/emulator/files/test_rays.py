import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

from beambits import InputError, InputWarning, Scenario
from beambits.files.qd import parse_qd
from support import data, steps_read


def read(path, **settings):
    return np.array(steps_read(Scenario(channel=path, **settings))[1])


RAYS = [
    (1, -100.5, 0.25, 30.0, 80.0, 1e-7),
    (2, -110.0, 1.5, -45.5, 90.0, 2.5e-7),
    (1, -120.0, 3.0, 10.0, 95.0, 3e-7),
]
TABLE = "user,gain,phase,azimuth,zenith,delay\n" + "".join(
    ",".join(map(str, ray)) + "\n" for ray in RAYS
)


def rays_by_formula():
    h = np.zeros((1, 8, 2), dtype=complex)
    for user, gain, phase, azimuth, zenith, delay in RAYS:
        angle = np.sin(np.radians(zenith)) * np.sin(np.radians(azimuth)) / 2
        turn = phase - 2 * np.pi * 60e9 * delay - 2 * np.pi * np.arange(8) * angle
        h[0, :, user - 1] += 10 ** (gain / 20) * np.exp(1j * turn)
    return h


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        TABLE.upper(),
        TABLE.replace("delay\n", "delay\n,dB,rad,°,°,µs\n").replace("e-07", "e-1"),
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace(",", "\t"),
        "# " + TABLE.replace(",", " "),
        "sep=;\nRays of site 7;;\n\n" + TABLE.replace(",", ";").replace("\n", "\n;;;\n"),
        TABLE.replace("\n1,", "\nUE-b,").replace("\n2,", "\nUE-a,").replace("-1", "\u22121"),
        TABLE.replace("gain", "Gain (dB)").replace("delay", "delay_us").replace("e-07", "e-1"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_ray_tables_as_people_save_them(text, encoding):
    Path("rays.csv").write_text(text, encoding=encoding, newline="\r\n")
    np.testing.assert_allclose(
        read("rays.csv", antennas=8, carrier_ghz=60), rays_by_formula(), rtol=1e-9
    )


def test_the_same_rays_as_qd_output():
    keys = ("Gain", "Phase", "AOAAZ", "AOAEL", "Delay")
    first = {key: [[RAYS[0][at], RAYS[2][at]]] for at, key in enumerate(keys, 1)}
    second = dict(zip(keys, RAYS[1][1:], strict=True))  # MATLAB writes a lone ray as bare numbers.
    links = [{"TX": 5, "RX": 0} | second, {"TX": 0, "RX": 5} | first, {"TX": 2, "RX": 0} | first]
    Path("qd.json").write_text("\n".join(map(json.dumps, links)))
    Path("paraCfgCurrent.txt").write_text("ParameterName\tParameterValue\ncarrierFrequency\t60e9")
    np.testing.assert_allclose(read("qd.json", antennas=8), rays_by_formula(), rtol=1e-9)


def test_times_in_a_ray_table_are_blocks():
    Path("rays.csv").write_text("time,user,gain,phase,azimuth\n0.5,1,-20,0,0\n0,1,-40,0,0\n")
    np.testing.assert_allclose(read("rays.csv", antennas=1).ravel(), [0.01, 0.1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE.replace("zenith", "zenit"), "did you mean 'zenith'"),
        (TABLE.replace("zenith", "elevation"), "exceeds 90°.*head it zenith"),
        (TABLE.replace("80.0", "-5"), "negative.*head it elevation"),
        (TABLE.replace("gain", "gain_dbm"), "--traced-power-dbm"),
        (TABLE.replace("gain", "gain_volts"), "unknown unit"),
        (TABLE.replace("gain", "power"), "power_dbm, power_db"),
        (TABLE.replace("gain", "loss"), "negative; head it gain_db"),
        (TABLE.replace("gain", "gain_linear"), "looks like dB"),
        (TABLE.replace(",-1", ",1"), "positive; head it loss"),
        (
            TABLE.replace("-100.5", "0").replace("-110.0", "1e-5").replace("-120.0", "-1e-6"),
            "looks linear",
        ),
        (TABLE + "Total,-330.5,4.75,-5.5,90,0\n", "line 5: 'Total' is not a user"),
        (TABLE.replace("\n2,", "\nl,"), "line 3: user 'l' stands among numbers"),
        (TABLE.replace("user", "ue"), "no column for user"),
        (TABLE.replace("phase", "note"), "no column for phase"),
        (TABLE.replace("-110.0", "n/a"), "line 3: 'n/a'"),
        (TABLE.replace("-110.0", "nan"), "line 3: gain is NaN"),
        (TABLE.replace(".", ","), "line 2.*semicolons"),
        (TABLE[:-12], "line 4"),
        ('{"TX": 1, "RX": 0, "Gain": [[-1', "cut short"),
        ('{"TX": 1, "RX": 0}', "not NIST Q-D"),
        ("1,2\n3,4", "not a channel.*--columns.*--axes"),
    ],
)
def test_bad_ray_files_are_refused(text, message):
    Path("rays.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read("rays.txt")


def test_a_unit_that_looks_wrong_gets_a_warning():
    Path("rays.csv").write_text("user,gain,phase,azimuth\n1,-90,170,30\n")
    with pytest.warns(InputWarning, match="phase is read as radians"):
        read("rays.csv")


def test_check_values_of_the_ray_traced_files():
    path = data("nist-qd/OpenAreaHotspot/qdOutput.json")
    rays = parse_qd(path.read_text(), path, 0)
    best, counts = rays.amplitude.argmax(), np.bincount(rays.user)
    assert (rays.users, counts.min(), counts.max(), rays.carrier_hz) == (15, 6, 21, 60e9)
    assert rays.user[best] + 1 == 6
    assert 20 * np.log10(rays.amplitude[best]) == pytest.approx(-103.351, abs=5e-4)
    angles = np.degrees([rays.azimuth_rad[best], rays.zenith_rad[best]])
    assert angles == pytest.approx([33.2258, 94.4101], abs=5e-5)

    path = data("nist-qd/ParkingLot/qdOutput.json")
    rays = parse_qd(path.read_text(), path, 0)
    first = rays.amplitude[rays.step == 0]
    assert (rays.steps, rays.users, len(first), rays.carrier_hz) == (61, 1, 58, 28e9)
    assert 20 * np.log10(first.max()) == pytest.approx(-77.2096, abs=5e-5)


def table(header, row):
    return header + "".join(row(*ray) + "\n" for ray in RAYS)


def turned(phase, delay):
    return (phase - 2 * np.pi * 60e9 * delay) % (2 * np.pi)


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        (TABLE.replace("gain", "Path loss (dB)").replace(",-1", ",1"), {}),
        (TABLE.replace("\n2,", "\n1,,,,,\n2,NaN,NaN,NaN,NaN,NaN\n2,"), {}),
        (
            TABLE.replace("gain", "Received power [dBm]").replace(",-1", ",-"),
            {"traced_power_dbm": 100},
        ),
        (
            table(
                "user,gain,phase,azimuth,elevation,delay\n",
                lambda u, g, p, a, z, d: f"{u},{g},{p},{a},{90 - z},{d}",
            ),
            {},
        ),
        (
            table(
                "user,gain,phase,azimuth,zenith,delay\n",
                lambda u, g, p, a, z, d: f"{u},{g},{turned(p, d)},{a},{z},{d}",
            ),
            {"phase_includes_delay": True},
        ),
        (
            table(
                "user,gain_db,phase_deg,azimuth_deg,zenith_deg,delay_ns\n",
                lambda u, g, p, a, z, d: f"{u},{g},{np.degrees(turned(p, d))},{a},{z},{d * 1e9}",
            ),
            {"phase_includes_delay": True},
        ),
        (
            table("", lambda u, g, p, a, z, d: f"{d} {u} 7 {g} {p} {a} {z}"),
            {"columns": "delay,user,-,gain,phase,azimuth,zenith"},
        ),
        (TABLE.replace("gain", "pwr"), {"columns": "user,gain,phase,azimuth,zenith,delay"}),
    ],
)
def test_other_conventions_give_the_same_channel(text, settings):
    Path("rays.csv").write_text(text)
    found = read("rays.csv", antennas=8, carrier_ghz=60, **settings)
    np.testing.assert_allclose(found, rays_by_formula(), rtol=1e-9)


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("gain", lambda u, g, p, a, z, d: f"{u},{10 ** (g / 20)},{p},{a},{z},{d}\n{u},0,0,0,0,0"),
        ("gain", lambda u, g, p, a, z, d: f"{u},{-g},{p},{a},{z},{d}"),
        ("zenith", lambda u, g, p, a, z, d: f"{u},{g},{p},{a},{90 - z},{d}"),
    ],
    ids=["amplitudes padded with zeros", "path loss", "elevation"],
)
def test_the_heading_that_a_refusal_advises_gives_the_right_channel(heading, row):
    text = table("user,gain,phase,azimuth,zenith,delay\n", row)
    Path("rays.csv").write_text(text)
    with pytest.raises(InputError, match="head it") as refusal:
        read("rays.csv", snr_db=0)
    advice = re.search(r"head it (\w+)", str(refusal.value))[1]
    Path("rays.csv").write_text(text.replace(heading, advice))
    found = read("rays.csv", antennas=8, carrier_ghz=60)
    np.testing.assert_allclose(found, rays_by_formula(), rtol=1e-9)


@pytest.mark.parametrize("marker", ["<ue>", "User 2", "# next"])
@pytest.mark.parametrize("before", [False, True])
def test_a_line_of_text_separates_users(marker, before):
    first, second, third = (" ".join(map(str, ray[1:])) for ray in RAYS)
    lines = [marker] * before + [first, third, marker, second] + [marker] * (not before)
    Path("rays.txt").write_text("\n".join(lines))
    settings = {"columns": "gain,phase,azimuth,zenith,delay", "antennas": 8, "carrier_ghz": 60}
    np.testing.assert_allclose(read("rays.txt", **settings), rays_by_formula(), rtol=1e-9)
    with pytest.raises(InputError, match="5 cells under 4 headings"):
        read("rays.txt", columns="gain,phase,azimuth,zenith")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE, "--phase-includes-delay"),
        (TABLE, "not flat over 1000 MHz: its delay spread reaches 21 ns"),
        (
            TABLE.replace("\n1,", "\nalice,", 1)
            .replace("\n1,", "\nalcie,")
            .replace("\n2,", "\nbob,"),
            "'alcie' and 'alice'",
        ),
        (
            TABLE.replace("\n1,", "\nUE-1,", 1)
            .replace("\n1,", "\nUE1,")
            .replace("\n2,", "\nUE-2,"),
            "'ue1' and 'ue-1'",
        ),
        ("user,gain,phase,azimuth,elevation\n1,-90,0,30,88\n", "every ray is steep"),
    ],
)
def test_doubtful_tables_get_a_warning(text, message):
    Path("rays.csv").write_text(text)
    with pytest.warns(InputWarning) as caught:
        read("rays.csv")
    assert any(message in str(warning.message) for warning in caught)


def test_a_table_that_leaves_no_doubt_gets_no_warning():
    Path("rays.csv").write_text(TABLE.replace("\n1,", "\nUE-b,").replace("\n2,", "\nUE-a,"))
    with warnings.catch_warnings(action="error"):
        found = read("rays.csv", carrier_ghz=60, phase_includes_delay=False, bandwidth_hz=1e6)
    assert found.shape == (1, 256, 2)


def test_a_qd_setting_is_read_or_refused_and_never_passed_over():
    link = {"TX": 1, "RX": 0, "Gain": -60, "Phase": 0, "AOAAZ": 0, "AOAEL": 90, "Delay": 0}
    Path("qd.json").write_text(json.dumps(link))
    settings = Path("paraCfgCurrent.txt")
    settings.write_text("  carrierFrequency 28e9\nnumberOfTimeDivisions 1.0\n% enablePhaseOutput")
    assert steps_read(Scenario(channel="qd.json"))[0].carrier_ghz == 28
    lines = [f"carrierFrequency\t{value}" for value in ("28GHz", "28 GHz", "28 000 000 000")]
    for line in (*lines, "28e9\tcarrierFrequency", "CarrierFrequency,28e9"):
        settings.write_text(line)
        with pytest.raises(InputError, match=r"paraCfgCurrent\.txt, line 1, cannot be read"):
            read("qd.json")


def test_qd_phase_output_and_its_default_carrier():
    _, gain, _, azimuth, zenith, delay = RAYS[1]
    ray = {"Gain": gain, "AOAAZ": azimuth, "AOAEL": zenith, "Delay": delay}
    link = {"TX": 1, "RX": 0, "Phase": -turned(RAYS[1][2], delay)} | ray
    Path("qd.json").write_text(json.dumps(link))
    with pytest.warns(InputWarning, match="no paraCfgCurrent.txt.*60 GHz"):
        assert steps_read(Scenario(channel="qd.json"))[0].carrier_ghz == 60
    Path("paraCfgCurrent.txt").write_text("ParameterName\tParameterValue\nenablePhaseOutput\t1")
    scenario, found, *_ = steps_read(Scenario(channel="qd.json", antennas=8))
    assert scenario.carrier_ghz == 60
    np.testing.assert_allclose(found, rays_by_formula()[..., 1:], rtol=1e-9)
    with pytest.raises(InputError, match="enablePhaseOutput 1"):
        read("qd.json", phase_includes_delay=False)


def test_a_code_fence_is_not_a_user():
    Path("rays.csv").write_text("```csv\nuser,gain,phase,azimuth\nBob,-20,0,0\n```\n")
    np.testing.assert_allclose(read("rays.csv", antennas=1).ravel(), [0.1])
