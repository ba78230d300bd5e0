"""The process in which :mod:`~beambits_sim.devices.hosting` serves a device."""

import pickle
import signal
import sys
import threading
from pathlib import Path

from beambits.base.errors import BeambitsError


def main() -> None:
    device, address = pickle.loads(Path(sys.argv[1]).read_bytes())
    stop = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    try:
        device.serve_parent(address, stop)
    except BeambitsError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
