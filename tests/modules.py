"""Small allocators in Verilog, for tests of what is done with a user's RTL."""

from pathlib import Path

PORTS = """
    input aclk, input aresetn, input [15:0] chains, input [3:0] budget_bits,
    input [31:0] s_axis_gain_tdata, input s_axis_gain_tvalid, input s_axis_gain_tlast,
    output s_axis_gain_tready, output reg [7:0] m_axis_bits_tdata, output reg m_axis_bits_tvalid,
    output reg m_axis_bits_tlast, input m_axis_bits_tready"""

ABOVE_ONE = "exponent >= 127 ? budget_bits : 0"
RULE = """
def above_one(snr, budget_bits, max_bits):
    return (snr[:, 0] >= 1) * budget_bits
"""
BODY_LINE = 8
"""The line on which a module's ``body`` begins."""


def module(bits=ABOVE_ONE, body="", *, name="mine", header="", ports=""):
    """A module that answers each gain with the expression ``bits``, a clock later."""
    return f"""module {name} {header}({ports}{PORTS});
  wire [7:0] exponent = s_axis_gain_tdata[30:23];
  wire takes = s_axis_gain_tvalid && s_axis_gain_tready;
  {body}
  assign s_axis_gain_tready = !m_axis_bits_tvalid || m_axis_bits_tready;
  always @(posedge aclk) begin
    if (s_axis_gain_tready) begin
      m_axis_bits_tvalid <= s_axis_gain_tvalid;
      m_axis_bits_tlast <= s_axis_gain_tlast;
      m_axis_bits_tdata <= {bits};
    end
    if (!aresetn) m_axis_bits_tvalid <= 0;
  end
endmodule
"""


def write(files):
    """Writes texts by their paths, and returns the paths."""
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    return list(files)
