"""One run of a flowgraph, for test_gnuradio.py. It needs the Python that has GNU Radio.

Sends the samples in a .npy file, with a tag on the first. Once `awaited` have come back, it
saves them with the offsets of their tags.
"""

import json
import select
import sys
import time

import numpy as np
import pmt
from gnuradio import blocks, gr, zeromq

job = json.loads(sys.argv[1])
sent = np.load(job["samples"])
antennas = sent.shape[1]
make_sink, make_source = {
    "push": (zeromq.push_sink, zeromq.pull_source),
    "rep": (zeromq.rep_sink, zeromq.req_source),
    "pub": (zeromq.pub_sink, zeromq.sub_source),
}[job["pattern"]]


def block(make, address, key):
    keyed = {"key": key} if key else {}
    return make(gr.sizeof_gr_complex, antennas, address, 100, job["tags"], **keyed)


tag = gr.python_to_tag((0, pmt.intern("mark"), pmt.PMT_T, pmt.intern("test")))
samples = blocks.vector_source_c(sent.ravel().tolist(), False, antennas, [tag])
sink = block(make_sink, job["sink"], job.get("sink_key"))
source = block(make_source, job["source"], job.get("source_key"))
kept = blocks.vector_sink_c(antennas)
graph = gr.top_block()
graph.connect(samples, sink)
graph.connect(source, kept)

if job["pattern"] == "pub":  # Its sink drops all until it has a subscriber.
    select.select([sys.stdin], [], [], 60)  # The test closes this once beambits has connected.
    time.sleep(1)
graph.start()
deadline = time.monotonic() + 60
while kept.nitems_read(0) < job["awaited"] and time.monotonic() < deadline:
    time.sleep(0.05)
graph.stop()
graph.wait()
back = np.reshape(kept.data(), (-1, antennas))
np.savez(job["back"], samples=back, tags=[each.offset for each in kept.tags()])
