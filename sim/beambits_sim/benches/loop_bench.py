"""The common parts of the closed loop's benches: signals, and a scoreboard on its models."""

from collections.abc import Sequence

import numpy as np

from beambits.allocation.water_filling import fill, fronthaul_total
from beambits.base.arrays import Floats, Ints
from beambits.base.formats import fronthaul_register
from beambits.files.packed import Packer, Packet, read_packets
from beambits.frontend.meter import PowerMeterModel, Window
from beambits.frontend.scaler import choose_scales, scaled_codes
from beambits_sim.benches.settings import DESIGN, IN_A_BEAT, now
from beambits_sim.benches.testbench import Testbench, whole_beats

CHAINS, BITS = DESIGN.max_chains, DESIGN.max_bits

LONG = -(-(520 + (20 if DESIGN.link_bits else 6) * CHAINS) // DESIGN.rows)
"""Turns of a block that outlasts an allocation, and has room for its header."""


class LoopBench(Testbench):
    """A closed loop fresh from reset. Write PERIOD only through :meth:`configure`, and at first."""

    async def reset(self) -> None:
        await super().reset()
        self.meter = PowerMeterModel(CHAINS, 1, DESIGN.look_ahead)

    async def configure(self, **settings: int) -> None:
        await self.write(**settings)
        self.meter = PowerMeterModel(CHAINS, self.settings.get("period", 1), DESIGN.look_ahead)
        self.meter.noise_floor = self.settings["noise_floor"]

    async def spend(self, bits: int) -> None:
        """Sets the budget, or the fronthaul's rate, to this many bits for each chain."""
        if DESIGN.link_bits:
            await self.write(link_bits=fronthaul_register(bits))
        else:
            await self.write(budget=bits)

    def noise(self, samples: int, sigmas: Floats | float) -> Ints:
        """Returns that many turns of Gaussian samples, clipped to the port's range."""
        drawn = self.rng.normal(size=(samples * IN_A_BEAT, CHAINS, 2)) * np.reshape(sigmas, (-1, 1))
        return np.clip(np.rint(drawn), -(2**15), 2**15 - 1).astype(np.int16)

    def square(self, samples: int) -> Ints:
        """Returns that many turns of samples that have the same power in every chain."""
        return self.rng.choice([-999, 999], (samples * IN_A_BEAT, CHAINS, 2)).astype(np.int16)

    def random_sigmas(self) -> Floats:
        """A standard deviation for each chain, from far below one LSB to beyond full scale."""
        return 2 ** self.rng.uniform(self.rng.uniform(-3, 12), 16, CHAINS)

    async def receive_words(self, beats: int = 0) -> bytes:
        frame = await self.in_time(self.codes.recv(), beats + 2 * CHAINS + LONG)
        return b"".join(word.to_bytes(DESIGN.word_bytes, "little") for word in frame.tdata)

    async def run(self, blocks: Sequence[Ints]) -> list[Packet]:
        """Sends the blocks back to back, and checks the packet of each."""
        blocks = list(map(whole_beats, blocks))
        for block in blocks:
            self.send_block(block)
        return [await self.check_packet(block) for block in blocks]

    async def settled(self, block: Ints) -> Packet:
        """The packet of ``block`` as scaled by its own measurement. The period must be 1."""
        return (await self.run([block, block[:1], block]))[-1]

    async def check_packet(self, voltages: Ints) -> Packet:
        """Receives a packet, and checks its bits and then every byte against the models."""
        words = await self.receive_words(DESIGN.beats(len(voltages)))
        packets = list(read_packets(words))
        assert len(packets) == 1, f"{words.hex()} is not one packet"
        self.last_words = words
        self.check_allocation(packets[0], self.meter.measure(voltages))
        bits, scales = packets[0].bits, packets[0].scales
        codes, clipped = scaled_codes(voltages, bits, scales)
        np.testing.assert_array_equal(packets[0].codes, codes, f"codes at {bits} and {scales}")
        packer = Packer(self.expected["blocks"], bits, scales, DESIGN.word_bytes)
        assert words == packer.add(codes, last=True)

        self.expect(bits)
        self.count_codes(codes)
        self.expected["windows"] = self.meter.windows
        self.expected["clipped"] += clipped
        self.expected["packed_words"] += len(words) // DESIGN.word_bytes
        return packets[0]

    def check_allocation(self, packet: Packet, window: Window) -> None:
        """Checks that a packet has the bits and scales for the meter's ``window``."""
        bits, gains = packet.bits, window.gains
        if DESIGN.link_bits:
            np.testing.assert_array_equal(bits, self._bits_for(window), f"bits for {window}")
        else:
            assert self.reference.permits(gains, bits), f"{gains.tolist()} gave {bits}"
        scales = choose_scales(window.levels, bits)
        np.testing.assert_array_equal(packet.scales, scales, f"scales for {window}")

    def _bits_for(self, window: Window) -> Ints:
        if not DESIGN.link_bits:
            return self.reference.bits(window.gains)
        register = self.settings["link_bits"]
        total = fronthaul_total(register, window.block_samples, CHAINS, DESIGN.word_bytes)
        return fill(window.gains, total, BITS)

    async def check_counters(self) -> None:
        """Checks the counters, once any allocation for the next block has taken effect."""
        await self.until_ready()
        await self.idle(4)
        if not DESIGN.look_ahead:
            self.expect(self._bits_for(self.meter.in_force))
        await super().check_counters()

    async def until_stopped(self) -> None:
        deadline = now() + 8 * (LONG + DESIGN.look_ahead) * DESIGN.rows
        while "stopped" not in await self.flags("status"):
            assert now() < deadline, "STATUS never shows stopped"
            await self.idle(20)

    async def all_received(self, blocks: Sequence[Ints]) -> list[Packet]:
        """All packets so far, after a check that each undamaged one holds its own block's codes."""
        waiting = 2 * LONG if DESIGN.look_ahead else 0
        await self.idle(
            200 + 4 * DESIGN.beats(len(blocks[0])) + waiting * DESIGN.rows + DESIGN.fifo_words
        )
        frames = [await self.receive_words() for _ in range(self.codes.count())]
        packets = list(read_packets(b"".join(frames)))
        assert len(packets) == len(frames)
        for each in packets:
            if not each.damaged:
                codes, _ = scaled_codes(blocks[each.number], each.bits, each.scales)
                np.testing.assert_array_equal(each.codes, codes, f"block {each.number}")
        return packets

    async def send_freely(
        self,
        blocks: Sequence[Ints],
        lost: Sequence[int] = (),
        repeated: Sequence[int] = (),
        *,
        by_tlast: bool = False,
    ) -> None:
        """Sends a beat on every clock, taken or not, but for those that are ``lost``.

        ``tlast`` is on each sample's last beat or, ``by_tlast``, on each block's.
        """
        dut = self.dut
        beats = [
            (beat, at, len(own)) for own in map(self.beats, blocks) for at, beat in enumerate(own)
        ]
        for number, (beat, at, length) in enumerate(beats):
            for _ in range(1 - (number in lost) + (number in repeated)):
                await dut.aclk.falling_edge
                dut.s_axis_sample_tdata.value = beat
                dut.s_axis_sample_tvalid.value = 1
                dut.s_axis_sample_tlast.value = int(
                    (at + 1) % (length if by_tlast else DESIGN.rows) == 0
                )
                if DESIGN.block_mark:
                    dut.s_axis_sample_tuser.value = int(at == 0)
        await dut.aclk.falling_edge
        dut.s_axis_sample_tvalid.value = 0
