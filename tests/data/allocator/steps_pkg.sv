package steps_pkg;
  typedef struct packed {
    logic sign;
    logic [7:0] exponent;
    logic [22:0] mantissa;
  } single_t;

  localparam logic [7:0] ONE = 8'd127;
endpackage
