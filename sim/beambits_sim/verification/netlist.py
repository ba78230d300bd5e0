"""Describes a fault in a Yosys netlist by the signals around it."""

import re
from collections import deque
from typing import Any


class Netlist:
    """Yosys's cells have numbers for names; this finds the signals near one."""

    def __init__(self, module: dict[str, Any]) -> None:
        self._cells = module["cells"]
        self._names: dict[int, str] = {}
        for name, net in sorted(module["netnames"].items(), key=lambda item: -len(item[0])):
            if not re.search(r"\$|_\d+_$", name):
                self._names |= {bit: f"{name}[{at}]" for at, bit in enumerate(net["bits"])}
        self._readers: dict[int, list[str]] = {}
        for name, cell in self._cells.items():
            for bit in self._bits(cell, "input"):
                self._readers.setdefault(bit, []).append(name)

    def describe(self, fault: dict[str, str]) -> tuple[str, str]:
        cell = self._cells[fault["cell"]]
        mode = fault["mode"] + (f" by bit {fault['ctrlbit']}" if "ctrlbit" in fault else "")
        bit = cell["connections"][fault["port"]][int(fault["portbit"])]
        net = f"constant {bit}" if isinstance(bit, str) else self._names.get(bit)
        what = f"{mode} on {fault['port']}[{fault['portbit']}] of {cell['type'].lstrip('$')}"
        return what + (f" ({net})" if net else ""), self._feeds(fault["cell"])

    def _feeds(self, start: str) -> str:
        queue, seen = deque([start]), {start}
        while queue:
            outputs = self._bits(self._cells[queue.popleft()], "output")
            if named := [
                self._names[bit].partition("[")[0] for bit in outputs if bit in self._names
            ]:
                return named[0]
            readers = sorted(
                {reader for bit in outputs for reader in self._readers.get(bit, [])} - seen
            )
            seen.update(readers)
            queue.extend(readers)
        return "nothing"

    @staticmethod
    def _bits(cell: dict[str, Any], direction: str) -> list[int]:
        ports = (port for port, way in cell["port_directions"].items() if way == direction)
        return [bit for port in ports for bit in cell["connections"][port] if isinstance(bit, int)]
