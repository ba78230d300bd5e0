// The budget's bits for a gain of 1 or more, and one fewer for any other but 0. It holds no state.
module steps (
    input logic aclk, aresetn,
    input logic [15:0] chains,
    input logic [3:0] budget_bits,
    input logic [31:0] s_axis_gain_tdata,
    input logic s_axis_gain_tvalid, s_axis_gain_tlast,
    output logic s_axis_gain_tready,
    output logic [7:0] m_axis_bits_tdata,
    output logic m_axis_bits_tvalid, m_axis_bits_tlast,
    input logic m_axis_bits_tready
);
  import steps_pkg::*;

  logic [7:0] exponent;
  assign exponent = exponent_of(s_axis_gain_tdata);
  assign m_axis_bits_tdata = exponent == 0 ? 0 : budget_bits - (exponent < ONE);
  assign m_axis_bits_tvalid = s_axis_gain_tvalid;
  assign m_axis_bits_tlast = s_axis_gain_tlast;
  assign s_axis_gain_tready = m_axis_bits_tready;
endmodule
