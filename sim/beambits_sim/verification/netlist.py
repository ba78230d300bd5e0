"""Describes a fault in a Yosys netlist by the signals around it."""

import re
from collections import deque
from typing import Any


class Netlist:
    """A module of a Yosys netlist, whose numbered cells it describes by the signals near them."""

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
        """Describes a fault of Yosys's ``mutate``, and the nearest named signal that it feeds."""
        cell = self._cells[fault["cell"]]
        what = fault["mode"]
        if "ctrlbit" in fault:
            what += f" by bit {fault['ctrlbit']}"
        what += f" on {fault['port']}[{fault['portbit']}] of {cell['type'].lstrip('$')}"
        bit = cell["connections"][fault["port"]][int(fault["portbit"])]
        if isinstance(bit, str):
            what += f" (constant {bit})"
        elif bit in self._names:
            what += f" ({self._names[bit]})"
        return what, self._feeds(fault["cell"])

    def _feeds(self, start: str) -> str:
        """The nearest named signal downstream of a cell, by breadth-first search."""
        queue = deque([start])
        seen = {start}
        while queue:
            outputs = self._bits(self._cells[queue.popleft()], "output")
            readers: set[str] = set()
            for bit in outputs:
                if bit in self._names:
                    return self._names[bit].partition("[")[0]
                readers.update(self._readers.get(bit, []))
            queue.extend(sorted(readers - seen))
            seen |= readers
        return "nothing"

    @staticmethod
    def _bits(cell: dict[str, Any], direction: str) -> list[int]:
        ports = (port for port, way in cell["port_directions"].items() if way == direction)
        return [bit for port in ports for bit in cell["connections"][port] if isinstance(bit, int)]
