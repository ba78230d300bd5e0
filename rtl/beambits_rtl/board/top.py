"""The top level of a board: its clock and reset, the Ethernet layers, and the bridge."""

import re
from typing import Any

from amaranth import ClockDomain, ClockSignal, Instance, Module, ResetSignal, Signal, Value
from amaranth.back import rtlil
from amaranth.lib import cdc, wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.board import ethernet
from beambits_rtl.board.bridge import Bridge
from beambits_rtl.board.description import PIN_COUNTS, TOP, Board, Network
from beambits_rtl.board.packets import CLOCK_HZ
from beambits_rtl.board.pll import dividers
from beambits_rtl.design import Design
from beambits_rtl.verilog import rtlil_to_verilog


class BoardTop(wiring.Component):
    """The top level of a board: its clock and reset, the Ethernet layers, and the bridge.

    The bridge runs at ``CLOCK_HZ``, and the latency outside it is that of LiteEth. There is no
    reset input. Everything, the PHY included, is held in reset from when the PLL locks until
    ``phy_reset_ms`` later. ``simulated`` sets only a bit of the identity.

    Members
    -------
    clock : In(1)
        The board's oscillator, at ``board.clock_mhz``.
    phy_reset_n : Out(1)
        The PHY's reset, active low.
    running_led_n : Out(1)
        An LED, active low, that is lit once reset has ended. A board may lack it.
    session_led_n : Out(1)
        An LED, active low, that is lit while a host has a session. A board may lack it.
    rx_clock : In(1)
        RGMII's receive clock.
    rx_control : In(1)
        RGMII's receive control line.
    rx_data : In(4)
        RGMII's receive data.
    tx_clock : Out(1)
        RGMII's transmit clock.
    tx_control : Out(1)
        RGMII's transmit control line.
    tx_data : Out(4)
        RGMII's transmit data.
    """

    def __init__(self, design: Design, board: Board, *, simulated: bool = False) -> None:
        self._board = board
        self._bridge = Bridge(design, simulated=simulated)
        members = {
            "clock": In(1),
            "phy_reset_n": Out(1),
            "running_led_n": Out(1),
            "session_led_n": Out(1),
            "rx_clock": In(1),
            "rx_control": In(1),
            "rx_data": In(PIN_COUNTS["rx_data"]),
            "tx_clock": Out(1),
            "tx_control": Out(1),
            "tx_data": Out(PIN_COUNTS["tx_data"]),
        }
        # A board may lack the LEDs.
        super().__init__({port: members[port] for port in board.pins})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.domains.powered = ClockDomain()
        m.domains.sync = ClockDomain()
        m.submodules.locked = cdc.ResetSynchronizer(~self._pll(m), domain="powered")

        # A simulator hurries the timers by clearing this, so that they follow the wall clock.
        countdown = Signal(range(CLOCK_HZ // 1000), name="clocks_to_millisecond")
        millisecond = Signal()
        m.d.powered += [millisecond.eq(countdown == 0), countdown.eq(countdown - 1)]
        with m.If(countdown == 0):
            m.d.powered += countdown.eq(CLOCK_HZ // 1000 - 1)

        age_ms, resetting = Signal(range(self._board.phy_reset_ms + 2)), Signal(init=1)
        with m.If(age_ms > self._board.phy_reset_ms):
            m.d.powered += resetting.eq(0)
        with m.Elif(millisecond):
            m.d.powered += age_ms.eq(age_ms + 1)

        m.submodules.bridge = bridge = self._bridge
        m.submodules.ethernet = self._ethernet(bridge)
        m.d.comb += [
            ClockSignal().eq(ClockSignal("powered")),
            ResetSignal().eq(resetting),
            bridge.millisecond.eq(millisecond),
            self.phy_reset_n.eq(~resetting),
        ]
        for led, lit in (("running_led_n", ~resetting), ("session_led_n", bridge.held)):
            if led in self._board.pins:
                m.d.comb += getattr(self, led).eq(~lit)
        return m

    def _pll(self, m: Module) -> Value:
        """Drives the clock, with ``ecppll``'s settings. Returns whether it is locked."""
        pll, locked = dividers(self._board.clock_mhz), Signal()
        mhz = float(pll.output_mhz(self._board.clock_mhz))
        loop = ClockSignal("powered")
        second = {}
        if pll.output != pll.primary:
            loop = Signal(name="pll_loop")
            second = {
                "a_FREQUENCY_PIN_CLKOS": f"{mhz:g}",
                "p_CLKOS_DIV": pll.output,
                "p_CLKOS_CPHASE": pll.output // 2 - 1,
                "p_CLKOS_ENABLE": "ENABLED",
                "o_CLKOS": ClockSignal("powered"),
            }
        m.submodules.pll = Instance(
            "EHXPLLL",
            a_FREQUENCY_PIN_CLKI=f"{self._board.clock_mhz:g}",
            a_FREQUENCY_PIN_CLKOP=f"{mhz * pll.output / pll.primary:g}",
            a_ICP_CURRENT="12",
            a_LPF_RESISTOR="8",
            a_MFG_ENABLE_FILTEROPAMP="1",
            a_MFG_GMCREF_SEL="2",
            p_CLKI_DIV=pll.reference,
            p_CLKFB_DIV=pll.feedback,
            p_CLKOP_DIV=pll.primary,
            p_CLKOP_CPHASE=max(pll.primary // 2 - 1, 0),
            p_CLKOP_ENABLE="ENABLED",
            p_FEEDBK_PATH="CLKOP",
            i_RST=0,
            i_STDBY=0,
            i_CLKI=self.clock,
            i_CLKFB=loop,
            o_CLKOP=loop,
            o_LOCK=locked,
            **second,
        )
        return locked

    def _ethernet(self, bridge: Bridge) -> Instance:
        return Instance(
            ethernet.MODULE,
            i_core_clock=ClockSignal(),
            i_core_reset=ResetSignal(),
            o_core_bad_frames=bridge.bad_frames,
            i_clocks_rx=self.rx_clock,
            i_phy_rx_ctl=self.rx_control,
            i_phy_rx_data=self.rx_data,
            o_clocks_tx=self.tx_clock,
            o_phy_tx_ctl=self.tx_control,
            o_phy_tx_data=self.tx_data,
            i_received_ready=bridge.i.ready,
            o_sent_ready=bridge.o.ready,
            **_datagram_ports("o_received", bridge.i),
            **_datagram_ports("i_sent", bridge.o),
        )


def _datagram_ports(prefix: str, datagrams: Any) -> dict[str, Value]:
    beat = datagrams.payload
    signals = {"valid": datagrams.valid, "word": beat.word, "last": beat.last, "bytes": beat.bytes}
    signals |= {"ip": beat.peer.ip, "port": beat.peer.port}
    return {f"{prefix}_{name}": signal for name, signal in signals.items()}


def board_verilog(
    design: Design, board: Board, network: Network, *, simulated: bool = False
) -> str:
    """The whole design in one text, but for the ECP5's primitives."""
    top = BoardTop(design, board, simulated=simulated)
    ours = rtlil_to_verilog(rtlil.convert(top, name=TOP, emit_src=False))
    # The slots need no power-up contents, and 16,000 statements would double a simulator's build.
    ours = re.sub(r"^ +words\[\d+\] = 32'd0;\n", "", ours, flags=re.M)
    return f"`timescale 1ns / 1ps\n{ours}\n{ethernet.ethernet_verilog(board, network)}"
