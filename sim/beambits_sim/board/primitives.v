// The ECP5 primitives that the board's top level uses, for simulation.
`timescale 1ns / 1ps

// The bench drives the clock pin at the PLL's output frequency. Lock comes four clocks later.
module EHXPLLL #(
    parameter CLKI_DIV = 1, CLKFB_DIV = 1, CLKOP_DIV = 1, CLKOP_CPHASE = 0,
    parameter CLKOP_ENABLE = "", FEEDBK_PATH = "",
    parameter CLKOS_DIV = 1, CLKOS_CPHASE = 0, CLKOS_ENABLE = ""
) (
    input  CLKI, CLKFB, RST, STDBY,
    output CLKOP, CLKOS, LOCK
);
  reg [3:0] settled = 0;
  always @(posedge CLKI) settled <= {settled[2:0], 1'b1};
  assign {CLKOP, CLKOS} = {CLKI, CLKI};
  assign LOCK = settled[3];
endmodule

// 25 ps a tap. Verilator leaves delays out.
module DELAYG #(parameter DEL_MODE = "", DEL_VALUE = 0) (input A, output Z);
  assign #(DEL_VALUE * 0.025) Z = A;
endmodule

// Q0 is from a rising edge, and Q1 from the falling edge after it.
module IDDRX1F (input SCLK, D, output reg Q0 = 0, output reg Q1 = 0);
  reg rose = 0, fell = 0;
  always @(posedge SCLK) {Q0, Q1, rose} <= {rose, fell, D};
  always @(negedge SCLK) fell <= D;
endmodule

// D0 is driven from a rising edge, and D1 from the falling edge after it, without a glitch.
// Between frames LiteEth sends what its memories hold, which is X here and 0 in an FPGA.
module ODDRX1F (input SCLK, D0, D1, output Q);
  reg second = 0, rising = 0, falling = 0;
  always @(posedge SCLK) {rising, second} <= {(D0 === 1) ^ falling, D1 === 1};
  always @(negedge SCLK) falling <= second ^ rising;
  assign Q = rising ^ falling;
endmodule

// A flip-flop that starts at 1, with an asynchronous preset.
module FD1S3BX (input CK, D, PD, output reg Q = 1);
  always @(posedge CK or posedge PD) Q <= PD | D;
endmodule
