"""The core that ``serve`` builds of a device and a design."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from beambits.transport.client import Endpoint
from beambits.transport.protocol import Hello
from beambits_rtl import Design
from beambits_sim import Device, serve
from beambits_sim.toolchain.source import Source
from support import need_device, wait_for


@contextmanager
def handshake(device, design=None):
    bound, stop = [], []
    with ThreadPoolExecutor() as pool:
        hooks = {"on_ready": bound.append, "should_stop": lambda: bool(stop)}
        pool.submit(serve, "tcp://127.0.0.1:*", device, design, **hooks)
        try:
            with Endpoint(wait_for(lambda: bound, 200)[0]).connect(
                Hello(chains=1, budget_bits=1)
            ) as link:
                yield link.info
        finally:
            stop.append(True)


def test_a_device_s_options_count_beside_a_design():
    with handshake(Device("model", converter="binary"), Design(max_chains=8)) as info:
        assert (info.converter, info.max_chains) == ("binary", 8)


def test_an_option_that_a_verilog_file_lacks_draws_a_warning():
    need_device("verilator")
    Path("core.v").write_text(Source(Design()).text())
    device = Device("verilator", verilog="core.v", converter="binary")
    with pytest.warns(match="binary'? has no effect"), handshake(device) as info:
        assert info.converter == "flash"
