// The rule of rule.py, for --allocator-rtl six_db.v.
//
// Positive floats sort as their words do, and a factor of 4 adds 2 to the exponent. So the whole
// factors of 4 between two gains are the difference of their words, less its lowest 24 bits.
module six_db #(
    parameter MAX_CHAINS = 128,
    parameter MAX_BITS = 7
) (
    input aclk,
    input aresetn,
    input [15:0] chains,
    input [3:0] budget_bits,

    input [31:0] s_axis_gain_tdata,
    input s_axis_gain_tvalid,
    input s_axis_gain_tlast,
    output s_axis_gain_tready,

    output [7:0] m_axis_bits_tdata,
    output m_axis_bits_tvalid,
    output m_axis_bits_tlast,
    input m_axis_bits_tready
);
  // Each pass over the chains prices one `top`, from the finest down. A last pass sends the bits.
  localparam LOAD = 3'd0, FETCH = 3'd1, COMPARE = 3'd2, ROUND = 3'd3, PRICE = 3'd4, DECIDE = 3'd5,
      SEND = 3'd6;
  localparam INDEX_BITS = MAX_CHAINS > 1 ? $clog2(MAX_CHAINS) : 1;
  localparam COST_BITS = INDEX_BITS + MAX_BITS + 1;

  reg [2:0] state;
  reg [INDEX_BITS-1:0] chain;
  reg [30:0] gains[0:MAX_CHAINS-1];
  reg [30:0] gain, peak, below;
  reg [3:0] top, bits;
  reg [COST_BITS-1:0] cost, allowed;
  reg fits, is_zero, is_last;

  wire [6:0] fewer = below[30:24];

  assign s_axis_gain_tready = state == LOAD;
  assign m_axis_bits_tvalid = state == SEND;
  assign m_axis_bits_tdata = {4'd0, bits};
  assign m_axis_bits_tlast = is_last;

  always @(posedge aclk) begin
    case (state)
      LOAD:
      if (s_axis_gain_tvalid) begin
        gains[chain] <= s_axis_gain_tdata[30:0];
        if (chain == 0 || s_axis_gain_tdata[30:0] > peak) peak <= s_axis_gain_tdata[30:0];
        chain <= s_axis_gain_tlast ? 0 : chain + 1;
        allowed <= chains << budget_bits;
        top <= MAX_BITS;
        cost <= 0;
        fits <= 0;
        if (s_axis_gain_tlast) state <= FETCH;
      end
      FETCH: begin
        gain <= gains[chain];
        is_last <= chain + 1 == chains;
        state <= COMPARE;
      end
      COMPARE: begin
        below <= peak - gain;
        is_zero <= gain == 0;
        state <= ROUND;
      end
      ROUND: begin
        bits <= is_zero || fewer >= top ? 0 : top - fewer;
        state <= fits ? SEND : PRICE;
      end
      PRICE: begin
        if (bits != 0) cost <= cost + (1 << bits);
        chain <= is_last ? 0 : chain + 1;
        state <= is_last ? DECIDE : FETCH;
      end
      DECIDE: begin
        if (cost <= allowed) fits <= 1;
        else top <= top - 1;
        cost <= 0;
        state <= FETCH;
      end
      default:
      if (m_axis_bits_tready) begin
        chain <= is_last ? 0 : chain + 1;
        state <= is_last ? LOAD : FETCH;
      end
    endcase
    if (!aresetn) begin
      state <= LOAD;
      chain <= 0;
    end
  end
endmodule
