"""A GNU Radio flowgraph that sends an 8-antenna signal through beambits and takes it back.

Run it with the Python that has GNU Radio, beside

    beambits stream tcp://127.0.0.1:5556 --to tcp://127.0.0.1:5557 --antennas 8
"""

import argparse
import sys
import time

import numpy as np
import pmt
from gnuradio import blocks, gr, zeromq

ANTENNAS, SAMPLES = 8, 20_500

parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
parser.add_argument("--sink", default="tcp://127.0.0.1:5556")
parser.add_argument("--source", default="tcp://127.0.0.1:5557")
parser.add_argument("--pattern", choices=["push", "rep"], default="push")
parser.add_argument("--tags", action="store_true", help="pass tags")
arguments = parser.parse_args()

# A plane wave on one of the array's beams, 20 dB above the noise.
rng = np.random.default_rng(0)
wave = rng.normal(size=(SAMPLES, 2)).view(complex) * np.exp(-2j * np.pi * np.arange(ANTENNAS) / 4)
sent = wave + 0.1 * rng.normal(size=(SAMPLES, 2 * ANTENNAS)).view(complex)
values = {0: (1, 0.5), 1500: {"frequency": 28e9}, SAMPLES - 1: np.arange(3, dtype=np.float32)}
tags = [
    gr.python_to_tag((offset, pmt.intern("mark"), pmt.to_pmt(value), pmt.intern("example")))
    for offset, value in values.items()
]

make_sink, make_source = {
    "push": (zeromq.push_sink, zeromq.pull_source),
    "rep": (zeromq.rep_sink, zeromq.req_source),
}[arguments.pattern]
graph = gr.top_block()
samples = blocks.vector_source_c(sent.ravel().tolist(), False, ANTENNAS, tags)
sink = make_sink(gr.sizeof_gr_complex, ANTENNAS, arguments.sink, 100, arguments.tags)
source = make_source(gr.sizeof_gr_complex, ANTENNAS, arguments.source, 100, arguments.tags)
kept = blocks.vector_sink_c(ANTENNAS)
graph.connect(samples, sink)
graph.connect(source, kept)

graph.start()
deadline = time.monotonic() + 120
while kept.nitems_read(0) < SAMPLES and time.monotonic() < deadline:
    time.sleep(0.1)
graph.stop()
graph.wait()

back = np.reshape(kept.data(), (-1, ANTENNAS))
if len(back) != SAMPLES:
    sys.exit(f"only {len(back)} of {SAMPLES} samples came back")
error_db = 10 * np.log10(np.mean(np.abs(back - sent) ** 2) / np.mean(np.abs(sent) ** 2))
print(f"{len(back)} samples came back, with an error of {error_db:.1f} dB")
print("tags:", [(tag.offset, pmt.write_string(tag.value)) for tag in kept.tags()])
