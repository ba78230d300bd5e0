// Stands for a user's allocator inside the core, and calls the real one in plug.cpp.
// All that the core gives an allocator comes from registers, so it is steady by the falling edge.
module {name} (
{ports}
);
  import "DPI-C" function int bb_allocator_cycle(input longint controls, input bit [{top_bit}:0] words);

  wire [63:0] controls = {{
    24'd0, aresetn, m_axis_bits_tready, s_axis_gain_tlast, s_axis_gain_tvalid, budget_bits, shed, chains
  }};
  reg [31:0] outputs = 0;
  always @(negedge aclk) outputs <= bb_allocator_cycle(controls, {{{words}}});
  assign {{s_axis_gain_tready, m_axis_bits_tlast, m_axis_bits_tvalid, m_axis_bits_tdata}} = outputs[10:0];
endmodule
