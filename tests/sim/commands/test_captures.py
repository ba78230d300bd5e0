"""The same samples, however they were captured, give the same result."""

from pathlib import Path

import h5py
import numpy as np
import pytest

from beambits import InputError, Scenario
from beambits_sim import FrontEnd, stream
from support import advised, cli_json, need_sionna, warned
from wideband import Link

pytestmark = pytest.mark.usefixtures("in_process")

PANEL = Scenario(array="4x8", chains=5, samples=500)


@pytest.fixture
def link(rng):
    return Link(rng, 4, 8, users=5, paths=1)


@pytest.fixture
def parts(link, rng):
    """(antennas, samples, 2) of int16."""
    sent, noise = (rng.normal(size=(rows, 2400)).view(complex) for rows in (5, 32))
    samples = 2e7 * link.a[..., 0] @ sent + 40 * noise
    return samples.view(float).reshape(32, -1, 2).astype("<i2")


def figures(source, **settings):
    result = stream(source, PANEL.replace(**settings), "model")
    return pytest.approx((result.captured_power, result.distortion_db.measured), rel=1e-4)


def test_raw_files_in_every_layout(parts):
    expected = figures(parts, axes="antenna,sample,iq").expected
    Path("rx").mkdir()
    for antenna, samples in enumerate(parts):
        samples.astype("<f4").tofile(f"rx/{antenna}.dat")
    parts.tofile("planar.bin"), parts.swapaxes(0, 1).astype(">i2").tofile("in_turn.bin")
    files = [f"rx/{antenna}.dat" for antenna in range(32)]
    with pytest.raises(InputError) as refused:
        figures("rx")
    with warned() as doubts:
        assert expected == figures("rx", **advised(refused.value))
        assert expected == figures(files, sample_type="fc32")
        assert expected == figures("in_turn.bin", sample_type="ci16_be")
        assert expected == figures("planar.bin", sample_type="sc16", axes="antenna,sample")
    assert doubts == []
    flags = ["--sample-type", "fc32", "--array", "4x8", "--chains", 5, "--samples", 500]
    result = cli_json("stream", *files, *flags, "--device", "model")
    assert result["captured_power"] == pytest.approx(expected[0])


def test_doubtful_raw_files_draw_a_warning(parts):
    Path("rx").mkdir(), Path("rx/notes.txt").write_text("At noon.")
    for antenna, samples in enumerate(parts):
        samples[: 1200 - antenna].astype("<f4").tofile(f"rx/{antenna}.dat")
    with warned() as doubts:
        result = stream("rx", PANEL.replace(sample_type="fc32"), "model")
        figures(sorted(Path("rx").glob("*.dat")), sample_type="sc16")
    assert result.channel.samples == 1169
    for words in ("not notes.txt", "1,169 samples", "10 before 2", "--sample-type fc32"):
        assert words in str(doubts)


def test_packed_samples_and_frames_by_following_the_advice(parts):
    expected = figures(parts, axes="antenna,sample,iq").expected
    np.save("packed.npy", parts.view("<i4")[..., 0])
    for axes in ("antenna,sample", "antenna,sample,iq"):
        with warned() as doubts:
            figures("packed.npy", axes=axes)
        assert expected == figures("packed.npy", axes="antenna,sample", **advised(doubts[0]))
    with warned() as doubts:
        figures(parts.astype("<i4") << 8, axes="antenna,sample,iq")
    assert doubts == []
    with h5py.File("frames.h5", "w") as file:
        file["Data/Pilot_Samples"] = parts.reshape(32, 4, 1, 3, -1).transpose(1, 2, 3, 0, 4)
    with pytest.raises(InputError) as refused:
        figures("frames.h5")
    assert expected == figures("frames.h5", **advised(refused.value))


def test_a_panel_in_another_order_is_noticed_and_comes_back_in_it(link, parts):
    axes, turned = {"axes": "antenna,sample,iq"}, link.by_column(parts)
    expected = figures(parts, **axes).expected
    with warned() as doubts:
        assert expected != figures(turned, **axes)
    (told,) = map(advised, doubts)
    assert expected == figures(turned, **axes, **told)
    assert expected == figures(turned.reshape(8, 4, -1, 2), axes="antenna,antenna,sample,iq")
    stream(turned, PANEL.replace(chains=32, budget_bits=7, **axes, **told), "model", out="s")
    back = np.fromfile("s/quantized.sigmf-data", "<f4").reshape(-1, 32, 2).swapaxes(0, 1)
    assert np.std(back - turned) < 0.05 * np.std(turned)


@pytest.mark.slow
@pytest.mark.parametrize("batch", [2, 32])
def test_the_sionna_block_reads_noise_and_antennas_as_sionna_does(batch, link, parts):
    need_sionna()
    import torch

    from beambits_sim import SionnaFrontEnd

    def through(samples, no, **settings):
        y = torch.as_tensor(samples.astype("f4").view("c8")[None, None, ..., 0]).repeat(
            batch, 1, 1, 1
        )
        with FrontEnd(PANEL.replace(**settings), "model") as front_end:
            return SionnaFrontEnd(front_end)(y, torch.as_tensor(no))[1].numpy()

    no = np.geomspace(800, 12800, 32).reshape(1, 1, 32)
    expected = through(parts, no.mean())
    np.testing.assert_allclose(through(parts, no), expected, rtol=1e-5)
    turned = through(link.by_column(parts), no, antenna_order="column,row")
    np.testing.assert_allclose(turned, expected, rtol=1e-5)
    with pytest.raises(InputError, match="no has shape"):
        through(parts, no[..., 1:])
