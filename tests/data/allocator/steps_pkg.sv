package steps_pkg;
  localparam logic [7:0] ONE = 8'd127;

  function automatic logic [7:0] exponent_of(input logic [31:0] single);
    exponent_of = single[30:23];
  endfunction
endpackage
