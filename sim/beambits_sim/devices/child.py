"""The process that :meth:`~beambits_sim.devices.device.Device.running` starts."""

import pickle
import signal
import sys
import threading
from pathlib import Path

from beambits.base.errors import BeambitsError
from beambits.link.server import serve_backend

_DAY_S = 86400


def main() -> None:
    device, address = pickle.loads(Path(sys.argv[1]).read_bytes())
    stop = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    try:
        # Our one client is our parent, whose death ends this process. So it may be suspended.
        serve_backend(
            device.info,
            device.open,
            address,
            timeout_s=_DAY_S,
            idle_limit_s=_DAY_S,
            should_stop=stop.is_set,
        )
    except BeambitsError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
