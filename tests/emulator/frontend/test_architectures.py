import itertools

import numpy as np
import pytest

from beambits import InputError, InputWarning, Scenario, load_scenario, predict
from beambits.frontend.power import Activity
from beambits.plan.channels import open_channels

TILED = [
    {"antennas": 12, "subarray": 4},
    {"array": "4x6", "subarray": "2x3"},
    {"array": "4x2", "polarisations": 2, "subarray": "4x1"},
]


def tiled(settings):
    return Scenario(architecture="subarray", **settings)


def by_hand(scenario):
    """The (antennas, beams) combiner, one weight at a time; and each antenna's tile."""
    high, wide = map(int, scenario.subarray.split("x"))
    places = list(np.ndindex(scenario.antenna_array.shape))
    tiles = [(p, r // high, c // wide) for p, r, c in places]
    matrix = np.zeros((len(places), len(places)), complex)
    for (a, (_, r, c)), (b, (_, i, j)) in itertools.product(enumerate(places), repeat=2):
        if tiles[a] == tiles[b]:
            matrix[a, b] = np.exp(2j * np.pi * (r * i / high + c * j / wide))
    return matrix / np.sqrt(high * wide), tiles


@pytest.mark.parametrize("settings", TILED)
def test_a_tile_s_beams_are_its_dft_and_each_chain_takes_its_strongest(settings, rng):
    scenario = tiled(settings)
    analog, (matrix, tiles) = scenario.analog, by_hand(scenario)
    eye = np.eye(scenario.antennas)
    np.testing.assert_allclose(analog.to_beams(eye), matrix, atol=1e-12)
    np.testing.assert_allclose(analog.to_antennas(matrix), eye, atol=1e-12)

    power = rng.random(scenario.antennas)
    own = [[a for a, at in enumerate(tiles) if at == tile] for tile in sorted(set(tiles))]
    chosen = analog.selector(scenario.chains).choose(power)
    assert chosen.tolist() == [max(beams, key=power.__getitem__) for beams in own]
    assert analog.sweep(scenario.chains, scenario.antennas).T.tolist() == own

    shares = np.abs(scenario.antenna_array.to_beams(matrix.conj().T)) ** 2
    np.testing.assert_allclose(analog.power_to_dft(power), power @ shares, atol=1e-12)
    np.testing.assert_allclose(analog.power_from_dft(power), shares @ power, atol=1e-12)


@pytest.mark.parametrize(
    ("architecture", "milliwatts"),
    [
        ("hybrid", {"lna": 8 * 20, "phase_shifters": 2 * 8 * 10, "beam_switches": 0}),
        ("lens", {"lna": 2 * 20, "phase_shifters": 0, "beam_switches": 2 * 5}),
        ("subarray", {"lna": 2 * 4 * 20, "phase_shifters": 2 * 4 * 10, "beam_switches": 0}),
        ("digital", {"lna": 2 * 20, "phase_shifters": 0, "beam_switches": 0}),
    ],
)
def test_each_draws_for_its_own_parts_and_for_the_bits_put_out(architecture, milliwatts):
    model = Scenario(antennas=8, architecture=architecture, baseband_pj_per_bit=10).power_model
    bits = np.array([3, 0, 1])
    milliwatts |= {"rf_chains": 80, "adc": 2 * 10 * 0.494, "baseband": 200 + 2 * 4 * 10}
    expected = {part: mw / 1e3 for part, mw in milliwatts.items()} | {"switching": 0}
    expected["total"] = sum(expected.values())
    assert model.parts_w(bits) == pytest.approx(expected)
    assert model.watts(Activity.of_segments([bits, bits], [3, 5], (0, 0))) == pytest.approx(
        expected
    )


@pytest.mark.parametrize("model", ["sparse", "geometric"])
@pytest.mark.parametrize("wideband", [{}, {"waveform": "ofdm", "resource_blocks": 1}])
def test_all_get_the_same_drops(model, wideband):
    """A unitary change of beams leaves the users' Gram matrix as it is."""

    def gram(architecture):
        link = Scenario(antennas=16, users=3, channel_model=model, blocks=2, **wideband)
        *_, channel = open_channels(link.replace(architecture=architecture)).on_all_beams()
        return channel.matrix.conj().swapaxes(-1, -2) @ channel.matrix

    papers = gram("hybrid")
    for architecture, loss_db in (("lens", 3), ("subarray", 0), ("digital", 0)):
        found = gram(architecture) * 10 ** (loss_db / 10)
        np.testing.assert_allclose(found, papers, atol=1e-5 * np.abs(papers).max())


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"architecture": "digital", "antennas": 8, "chains": 4}, "8 chains, not 4; drop --chains"),
        ({"architecture": "subarray", "antennas": 8, "chains": 4}, "or change --subarray"),
        ({"architecture": "subarray", "array": "4x4", "subarray": "3x1"}, "does: 2x1, 1x2, 4x1"),
        ({"architecture": "subarray", "antennas": 8, "subarray": "4x1"}, "does: 1x2, 1x4, 1x8"),
        ({"architecture": "subarray", "array": "4x4", "subarray": 4}, "ROWSxCOLUMNS"),
        ({"architecture": "subarray", "subarray": 0}, "ROWSxCOLUMNS"),
        ({"architecture": "subarray", "subarray": 512}, "does not divide"),
        ({"architecture": "digital", "chains": 128}, "256 chains, not 128"),
        ({"architecture": "digital", "antennas": 8192}, "shrink the array"),
        ({"architecture": "lense"}, "did you mean 'lens'"),
        ({"subarray": 4}, "add --architecture subarray"),
    ],
)
def test_what_contradicts_the_architecture_is_refused(settings, remedy):
    with pytest.raises(InputError, match=remedy):
        predict(Scenario(**settings))


def test_a_tile_is_checked_against_the_array_that_a_channel_brings():
    channel = np.full((6, 1), 1e-5)
    result = predict(Scenario(architecture="subarray", subarray=3, blocks=1), channel=channel)
    assert sum(result.bit_histogram) == 2


def test_another_s_loss_is_warned_of():
    with pytest.warns(InputWarning, match="insertion_loss_db has no effect: this arch"):
        predict(Scenario(architecture="digital", antennas=8, blocks=1, insertion_loss_db=3))


def test_a_saved_scenario_takes_another_architecture(tmp_path):
    path, names = tmp_path / "saved.toml", {"hybrid": 8, "lens": 8, "subarray": 4, "digital": 16}
    for old in names:
        path.write_text(Scenario(antennas=16, architecture=old).to_toml())
        assert {new: load_scenario(path, architecture=new).chains for new in names} == names
    path.write_text("antennas = 16\nchains = 3")
    with pytest.raises(InputError, match="drop --chains"):
        open_channels(load_scenario(path, architecture="digital"))
