// The rule of hysteresis.py, for --allocator-rtl hysteresis.v --allocator-input threshold=0.
//
// A float's exponent is its octave, so the rule needs no arithmetic on the mantissa. Each gain is
// answered a clock after it is taken.
module held #(
    parameter MAX_CHAINS = 128,
    parameter MAX_BITS = 7
) (
    input aclk,
    input aresetn,
    input [15:0] chains,
    input [3:0] budget_bits,
    input signed [7:0] threshold,

    input [31:0] s_axis_gain_tdata,
    input s_axis_gain_tvalid,
    input s_axis_gain_tlast,
    output s_axis_gain_tready,

    output reg [7:0] m_axis_bits_tdata,
    output reg m_axis_bits_tvalid,
    output reg m_axis_bits_tlast,
    input m_axis_bits_tready
);
  localparam INDEX_BITS = MAX_CHAINS > 1 ? $clog2(MAX_CHAINS) : 1;

  // A memory has no reset, so `known` counts the chains that have been answered since the last.
  reg [3:0] answers[0:MAX_CHAINS-1];
  reg [INDEX_BITS-1:0] chain;
  reg [$clog2(MAX_CHAINS+1)-1:0] known;

  wire [7:0] exponent = s_axis_gain_tdata[30:23];
  wire signed [9:0] above = $signed({2'b0, exponent}) - 10'sd127 - threshold;

  function [3:0] bits_for(input signed [9:0] octaves, input is_zero, input [3:0] budget);
    if (is_zero || octaves < 0) bits_for = 0;
    else if (octaves[8:1] > MAX_BITS - budget) bits_for = MAX_BITS;
    else bits_for = budget + octaves[4:1];
  endfunction

  wire [3:0] least = bits_for(above, exponent == 0, budget_bits);
  wire [3:0] most = bits_for(above + 10'sd1, exponent == 0, budget_bits);
  wire is_new = chain == known;
  wire [3:0] previous = is_new ? 4'd0 : answers[chain];
  wire [3:0] bits = previous < least ? least : previous > most ? most : previous;

  assign s_axis_gain_tready = !m_axis_bits_tvalid || m_axis_bits_tready;

  always @(posedge aclk) begin
    if (s_axis_gain_tready) begin
      m_axis_bits_tvalid <= s_axis_gain_tvalid;
      m_axis_bits_tlast <= s_axis_gain_tlast;
      m_axis_bits_tdata <= {4'd0, bits};
    end
    if (s_axis_gain_tvalid && s_axis_gain_tready) begin
      answers[chain] <= bits;
      chain <= s_axis_gain_tlast ? 0 : chain + 1;
      if (is_new) known <= known + 1;
      if (s_axis_gain_tlast != (chain + 1 == chains)) $error("tlast is out of place");
    end
    if (!aresetn) begin
      m_axis_bits_tvalid <= 0;
      chain <= 0;
      known <= 0;
    end
  end
endmodule
