// Sends three frames of ramps through top.v, and prints each pixel that reaches the panel as "R G B".
//
//   iverilog -g2005 -o bench top_tb.v top.v rtl/*.v && vvp -n bench
module top_tb;
  localparam WIDTH = 16, H_FRONT = 4, H_SYNC = 2, H_BACK = 6;
  localparam HEIGHT = 8, V_FRONT = 1, V_SYNC = 1, V_BACK = 2;
  localparam LINE = WIDTH + H_FRONT + H_SYNC + H_BACK, LINES = HEIGHT + V_FRONT + V_SYNC + V_BACK;

  reg clk = 0, rst_n = 0;
  always #5 clk = ~clk;
  initial #42 rst_n = 1;

  // The source starts in the blanking before frame 0.
  integer clocks = LINE * HEIGHT;
  always @(posedge clk) if (rst_n) clocks <= clocks + 1;
  wire [7:0] x = clocks % LINE, y = clocks / LINE % LINES, frame = clocks / (LINE * LINES) - 1;

  wire de, locked, trouble;
  wire [9:0] r, g, b;
  top dut (
    .clk(clk), .rst_n(rst_n),
    .in_vsync(y >= HEIGHT + V_FRONT && y < LINES - V_BACK),
    .in_hsync(x >= WIDTH + H_FRONT && x < LINE - H_BACK),
    .in_de(x < WIDTH && y < HEIGHT),
    .in_r(x * 8'd17), .in_g(y * 8'd36), .in_b(frame * 8'd100),
    .out_vsync(), .out_hsync(), .out_de(de), .out_r(r), .out_g(g), .out_b(b),
    .locked(locked), .trouble(trouble)
  );

  always @(posedge clk) if (rst_n) begin
    if (de && locked) $display("%0d %0d %0d", r, g, b);
    if (trouble !== 0) $display("pixels were lost");
    if (clocks == 4 * LINE * LINES - 1) $finish;
  end
endmodule
