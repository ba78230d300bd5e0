"""One session in a process of its own, so that its peak memory is its own."""

import json
import resource
import sys

from beambits import Scenario
from beambits.files.output import to_json
from beambits_sim.sessions import run


def peak_mb(who: int) -> float:
    """Linux counts a parent's memory before ``exec`` into ``ru_maxrss``; its VmHWM does not."""
    if who == resource.RUSAGE_SELF and sys.platform == "linux":
        with open("/proc/self/status") as status:  # noqa: PTH123
            return (
                next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
                * 1024
                / 1e6
            )
    return resource.getrusage(who).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


if __name__ == "__main__":
    result = run(Scenario(**json.loads(sys.argv[2])), sys.argv[1])
    result.require()
    memory_mb = peak_mb(resource.RUSAGE_SELF) + peak_mb(resource.RUSAGE_CHILDREN)
    sys.stdout.write(to_json([result.samples_per_s, memory_mb]))
