"""A 5G NR uplink of four users, through beambits' RTL and into Sionna's own receiver.

It plots the block error rate with unquantized, fixed and adaptive ADCs, on the same slots.

    pip install ".[sionna]"
    python examples/sionna_pusch.py
"""

import argparse

import torch
from matplotlib.figure import Figure
from sionna.phy import channel, config, nr
from sionna.phy.channel import tr38901

from beambits import Scenario
from beambits_sim import FrontEnd, SionnaFrontEnd

USERS, ANTENNAS, CHAINS, BUDGET_BITS = 4, 32, 16, 2
CARRIER_HZ = 28e9
SNRS_DB = range(-10, 3, 2)

parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
parser.add_argument("--slots", type=int, default=40, help="for each SNR")
parser.add_argument("--device", default="verilator")
parser.add_argument("--out", default="bler.png")
arguments = parser.parse_args()
config.seed = 1
torch.set_num_threads(1)  # The other core is the device's.


def pusch_of(user):
    """Four resource blocks of QPSK at half rate. Each user has a pilot port of its own."""
    pusch = nr.PUSCHConfig()
    pusch.carrier.subcarrier_spacing = 120
    pusch.carrier.n_size_grid = 4
    pusch.carrier.slot_number = 1  # Sionna's prefix is right only in this slot.
    pusch.dmrs.additional_position = 1
    pusch.dmrs.dmrs_port_set = [user]
    pusch.tb.mcs_index = 7
    return pusch


def line_of(elements, pattern):
    return tr38901.PanelArray(1, elements, "single", "V", pattern, CARRIER_HZ)


transmitter = nr.PUSCHTransmitter([pusch_of(user) for user in range(USERS)], output_domain="time")
grid = transmitter.resource_grid
street = tr38901.UMi(
    CARRIER_HZ, "low", line_of(1, "omni"), line_of(ANTENNAS, "38.901"), "uplink", False, False
)
street.set_topology(
    *channel.gen_single_sector_topology(arguments.slots, USERS, "umi", indoor_probability=0.0)
)
l_min, l_max = channel.time_lag_discrete_time_channel(grid.bandwidth, 0.5e-6)
taps = channel.cir_to_time_channel(grid.bandwidth, *street(1, 1.0), l_min, l_max, normalize=True)
receiver = nr.PUSCHReceiver(transmitter, input_domain="time", l_min=l_min)


def through_air(sent):
    """The users stand still, so one set of taps holds for a slot. A slot at a time saves memory."""
    length, lags = grid.num_time_samples, l_max - l_min + 1
    apply = channel.ApplyTimeChannel(length, lags)
    held = taps.expand(*taps.shape[:-2], length + lags - 1, lags)
    return torch.cat([apply(x, h) for x, h in zip(sent.split(1), held.split(1), strict=True)])


def unquantized(y, no):
    """The same analog combiner, with no ADCs behind it."""
    beams = torch.fft.ifft(y, dim=2, norm="ortho")
    strongest = beams.abs().square().mean(dim=3, keepdim=True).topk(CHAINS, dim=2).indices
    return beams.take_along_dim(strongest, dim=2), no


scenario = Scenario(antennas=ANTENNAS, chains=CHAINS, budget_bits=BUDGET_BITS)
with (
    FrontEnd(scenario.replace(allocator="fixed"), arguments.device) as fixed,
    FrontEnd(scenario, arguments.device) as adaptive,
):
    front_ends = {
        "Unquantized": unquantized,
        f"Fixed, {BUDGET_BITS} bits": SionnaFrontEnd(fixed),
        "Adaptive, at the same power": SionnaFrontEnd(adaptive),
    }
    errors = {name: [] for name in front_ends}
    sent, bits = transmitter(arguments.slots)
    received = through_air(sent)
    print("SNR (dB)", *front_ends, sep="   ")
    for snr_db in SNRS_DB:
        no = 10 ** (-snr_db / 10)
        y = channel.AWGN()(received, no)
        for name, front_end in front_ends.items():
            decoded = receiver(*front_end(y, no))
            errors[name].append((decoded != bits).any(dim=-1).float().mean().item())
        print(
            f"{snr_db:8}", *(f"{rates[-1]:{len(n)}.3f}" for n, rates in errors.items()), sep="   "
        )

checked = fixed.result().samples + adaptive.result().samples
print(f"{checked:,} samples went through {adaptive.result().device}, with no mismatch")

figure = Figure(figsize=(6.6, 4.2), layout="constrained")
axes = figure.subplots()
for (name, rates), marker in zip(errors.items(), "os^", strict=True):
    axes.semilogy(SNRS_DB, [rate or float("nan") for rate in rates], marker=marker, label=name)
axes.set(xlabel="SNR for each antenna and user (dB)", ylabel="Block error rate")
axes.set_title(f"NR PUSCH, {USERS} users, {ANTENNAS} antennas, {CHAINS} chains", fontsize=11)
axes.grid(alpha=0.3, which="both")
axes.legend()
figure.savefig(arguments.out, dpi=110, metadata={"Software": None})
