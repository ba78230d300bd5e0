"""What the closed loop's benches share: signals, and a scoreboard on its models."""

import itertools
from collections.abc import Sequence

import numpy as np

from beambits.base.arrays import Floats, Ints
from beambits.files.packed import Packer, Packet, read_packets
from beambits.frontend.meter import PowerMeterModel
from beambits.frontend.scaler import choose_scales, scaled_codes
from beambits_sim.benches.settings import DESIGN
from beambits_sim.benches.testbench import Testbench

CHAINS, BITS = DESIGN.max_chains, DESIGN.max_bits


class LoopBench(Testbench):
    """A closed loop fresh from reset. Write PERIOD only through :meth:`configure`, and at first."""

    async def reset(self) -> None:
        await super().reset()
        self.meter = PowerMeterModel(CHAINS, 1)

    async def configure(self, **settings: int) -> None:
        await self.write(**settings)
        self.meter = PowerMeterModel(CHAINS, self.settings["period"])
        self.meter.noise_floor = self.settings["noise_floor"]

    def noise(self, samples: int, sigmas: Floats | float) -> Ints:
        """Gaussian samples with each chain's standard deviation, clipped to the port's range."""
        drawn = self.rng.normal(size=(samples, CHAINS, 2)) * np.reshape(sigmas, (-1, 1))
        return np.clip(np.rint(drawn), -(2**15), 2**15 - 1).astype(np.int16)

    def random_sigmas(self) -> Floats:
        """A standard deviation for each chain, from far below one LSB to beyond full scale."""
        return 2 ** self.rng.uniform(self.rng.uniform(-3, 12), 16, CHAINS)

    async def receive_words(self, beats: int = 0) -> bytes:
        frame = await self.in_time(self.codes.recv(), beats + 2 * CHAINS)
        return b"".join(word.to_bytes(DESIGN.word_bytes, "little") for word in frame.tdata)

    async def run(self, blocks: Sequence[Ints]) -> list[Packet]:
        """Sends the blocks back to back, and checks the packet of each."""
        for block in blocks:
            self.send_block(block)
        return [await self.check_packet(block) for block in blocks]

    async def settled(self, block: Ints) -> Packet:
        """The packet of ``block`` as scaled by its own measurement. The period must be 1."""
        return (await self.run([block, block[:1], block]))[-1]

    async def check_packet(self, voltages: Ints) -> Packet:
        """Receives a packet, and checks its bits and then every byte against the models."""
        words = await self.receive_words(len(voltages) * DESIGN.rows)
        packets = list(read_packets(words))
        window = self.meter.in_force
        assert len(packets) == 1, f"{words.hex()} is not one packet"
        bits = packets[0].bits
        gains = window.gains
        assert self.reference.permits(gains, bits), f"{gains.tolist()} gave {bits}"
        scales = choose_scales(window.levels, bits)
        np.testing.assert_array_equal(packets[0].scales, scales, f"scales for {window}")
        codes, clipped = scaled_codes(voltages, bits, scales)
        np.testing.assert_array_equal(packets[0].codes, codes, f"codes at {bits} and {scales}")
        packer = Packer(self.expected["blocks"], bits, scales, DESIGN.word_bytes)
        assert words == packer.add(codes, last=True)

        self.meter.add(voltages)
        self.meter.end_block()
        self.expect(bits)
        self.count_codes(codes)
        self.expected["windows"] = self.meter.windows
        self.expected["clipped"] += clipped
        self.expected["packed_words"] += len(words) // DESIGN.word_bytes
        return packets[0]

    async def check_counters(self) -> None:
        """Checks the counters, once the allocation for the next block has taken effect."""
        await self.until_ready()
        await self.idle(4)
        self.expect(self.reference.bits(self.meter.in_force.gains))
        await super().check_counters()

    async def send_freely(self, blocks: Sequence[Ints], lost: Sequence[int] = ()) -> None:
        """Sends a beat on every clock, taken or not, with a mark on each sample's last."""
        dut = self.dut
        beats = itertools.chain.from_iterable(map(self.beats, blocks))
        for at, beat in enumerate(beats):
            if at not in lost:
                await dut.aclk.falling_edge
                dut.s_axis_sample_tdata.value = beat
                dut.s_axis_sample_tvalid.value = 1
                dut.s_axis_sample_tlast.value = int((at + 1) % DESIGN.rows == 0)
        await dut.aclk.falling_edge
        dut.s_axis_sample_tvalid.value = 0
