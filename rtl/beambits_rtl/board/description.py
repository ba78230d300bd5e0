"""The description of a board: its pins and delays, and its place on a network."""

import re
import tomllib
from dataclasses import dataclass
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any, Self

from beambits_rtl.board.pll import dividers

TOP = "beambits_board"
KNOWN_BOARDS = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
PIN_COUNTS = {
    "clock": 1, "phy_reset_n": 1, "running_led_n": 1, "session_led_n": 1,
    "rx_clock": 1, "rx_control": 1, "rx_data": 4, "tx_clock": 1, "tx_control": 1, "tx_data": 4,
}  # fmt: skip
"""The ports of the top level."""

_FILE_VERSION = 1
_OPTIONAL_PINS = ("running_led_n", "session_led_n")
_MOST_DELAY_NS = 3.175  # 127 taps of 25 ps.


@dataclass(frozen=True, kw_only=True)
class Board:
    """An ECP5 board with a Gigabit RGMII PHY. ``ecpix5.toml`` explains each key."""

    device: str
    package: str
    speed: int
    loader: str
    io_standard: str
    clock_mhz: float
    phy_reset_ms: int
    tx_delay_ns: float
    rx_delay_ns: float
    pulled_up: list[str]
    pins: dict[str, list[str]]

    @classmethod
    def parse(cls, text: str) -> Self:
        """The board that a TOML text describes. Raises ``ValueError`` for a mistake in it."""
        keys = tomllib.loads(text)
        if keys.pop("version", _FILE_VERSION) != _FILE_VERSION:
            raise ValueError(f"this beambits reads only version {_FILE_VERSION} of the format")
        for key in keys.keys() ^ cls.__dataclass_fields__.keys():
            raise ValueError(f"{key} is {'unknown' if key in keys else 'missing'}")
        if not isinstance(keys["pins"], dict):
            raise ValueError("pins is not a table")
        keys["pins"] = {port: _as_list(sites) for port, sites in keys["pins"].items()}
        keys["pulled_up"] = _as_list(keys["pulled_up"])
        return cls(**keys)

    def __post_init__(self) -> None:
        for key in ("device", "package", "loader", "io_standard"):
            if not _is_word(getattr(self, key)):
                raise ValueError(f"{key} must be one word, in quotes")
        for key, kinds, least, most in (
            ("speed", (int,), 6, 8),
            ("clock_mhz", (int, float), 8, 400),
            ("phy_reset_ms", (int,), 1, 1000),
            ("tx_delay_ns", (int, float), 0, _MOST_DELAY_NS),
            ("rx_delay_ns", (int, float), 0, _MOST_DELAY_NS),
        ):
            value = getattr(self, key)
            if type(value) not in kinds or not least <= value <= most:
                whole = "" if float in kinds else "whole "
                raise ValueError(
                    f"{key} is {value!r}, and not a {whole}number from {least} to {most}"
                )
        dividers(self.clock_mhz)
        self._check_pins()

    def _check_pins(self) -> None:
        for port in (*self.pins, *self.pulled_up):
            if not _is_word(port) or port not in PIN_COUNTS:
                raise ValueError(f"there is no port {port}")
        for port, count in PIN_COUNTS.items():
            if port in _OPTIONAL_PINS and port not in self.pins:
                continue
            sites = self.pins.get(port, [])
            if len(sites) != count or not all(map(_is_word, sites)):
                noun = "pin" if count == 1 else "pins"
                raise ValueError(f'{port} needs {count} {noun}, such as "A12"')
        used = [site for sites in self.pins.values() for site in sites]
        for site in used:
            if used.count(site) > 1:
                raise ValueError(f"pin {site} is used twice")


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _is_word(value: Any) -> bool:
    return isinstance(value, str) and bool(re.fullmatch(r"\w[\w-]*", value, re.ASCII))


@dataclass(frozen=True)
class Network:
    """A board's addresses, which are built into its bitstream."""

    ip: str = "192.168.1.50"
    mac: str | None = None
    port: int = 5560

    def __post_init__(self) -> None:
        try:
            ip = IPv4Address(self.ip)
        except ValueError:
            raise ValueError(
                f"{self.ip!r} is no IPv4 address; write one like {Network.ip}"
            ) from None
        if ip.is_multicast or ip.is_loopback or ip.is_reserved or ip.packed[0] == 0:
            raise ValueError(f"a board cannot have the address {ip}; choose one like {Network.ip}")
        unicast = r"[\da-f][02468ace](:[\da-f]{2}){5}"
        if self.mac is not None and not (
            re.fullmatch(unicast, self.mac.lower(), re.ASCII) and self.mac_number
        ):
            raise ValueError(
                f"{self.mac!r} is no unicast MAC address; write one like 02:62:c0:a8:01:32"
            )
        if not 1 <= self.port <= 65535:
            raise ValueError(f"the port cannot be {self.port}; choose 1 to 65535")

    @property
    def ip_number(self) -> int:
        return int(IPv4Address(self.ip))

    @property
    def mac_number(self) -> int:
        """The MAC address, by default a locally administered one that ends in the IP address."""
        return int(self.mac.replace(":", ""), 16) if self.mac else 0x0262 << 32 | self.ip_number
