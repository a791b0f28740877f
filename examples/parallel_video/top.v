// The core between a parallel video source and a parallel panel, with no processor. Make the three modules with:
//
//   unmura generate panel.toml --cal panel.cal -o rtl --part video_in --part video_out \
//       --blanking 4,2,6,1,1,2 --follow
//
// The source cannot wait, so the output follows its frames, and --blanking must be the source's own.
// Syncs are active high, and everything is on the pixel clock.
`default_nettype none
module top (
  input  wire       clk,
  input  wire       rst_n,
  input  wire       in_vsync, in_hsync, in_de,
  input  wire [7:0] in_r, in_g, in_b,
  output wire       out_vsync, out_hsync, out_de,
  output wire [9:0] out_r, out_g, out_b,
  output wire       locked,  // the output shows the source's frames; until then it is black
  output reg        trouble  // pixels were lost since the reset
);
  wire [23:0] plain_data;
  wire [31:0] even_data, out_data;  // 30 bits, padded to whole bytes
  wire plain_user, plain_last, plain_valid, plain_ready;
  wire even_user, even_last, even_valid, even_ready;
  wire overflow, slipped;

  assign {out_r, out_g, out_b} = out_data[29:0];
  always @(posedge clk) trouble <= rst_n & (trouble | overflow | slipped);

  panel_video_in video_in (
    .aclk(clk), .aresetn(rst_n),
    .video_vsync(in_vsync), .video_hsync(in_hsync), .video_de(in_de), .video_data({in_r, in_g, in_b}),
    .m_axis_video_tdata(plain_data), .m_axis_video_tuser(plain_user), .m_axis_video_tlast(plain_last),
    .m_axis_video_tvalid(plain_valid), .m_axis_video_tready(plain_ready),
    .overflow(overflow)
  );

  panel core (
    .aclk(clk), .aresetn(rst_n),
    .s_axis_video_tdata(plain_data), .s_axis_video_tuser(plain_user), .s_axis_video_tlast(plain_last),
    .s_axis_video_tvalid(plain_valid), .s_axis_video_tready(plain_ready),
    .m_axis_video_tdata(even_data), .m_axis_video_tuser(even_user), .m_axis_video_tlast(even_last),
    .m_axis_video_tvalid(even_valid), .m_axis_video_tready(even_ready),
    // The calibration is built in, so the register port rests.
    .s_axil_awaddr(12'd0), .s_axil_awprot(3'd0), .s_axil_awvalid(1'b0), .s_axil_awready(),
    .s_axil_wdata(32'd0), .s_axil_wstrb(4'd0), .s_axil_wvalid(1'b0), .s_axil_wready(),
    .s_axil_bresp(), .s_axil_bvalid(), .s_axil_bready(1'b0),
    .s_axil_araddr(12'd0), .s_axil_arprot(3'd0), .s_axil_arvalid(1'b0), .s_axil_arready(),
    .s_axil_rdata(), .s_axil_rresp(), .s_axil_rvalid(), .s_axil_rready(1'b0),
    .irq()
  );

  panel_video_out video_out (
    .aclk(clk), .aresetn(rst_n),
    .s_axis_video_tdata(even_data), .s_axis_video_tuser(even_user), .s_axis_video_tlast(even_last),
    .s_axis_video_tvalid(even_valid), .s_axis_video_tready(even_ready),
    .video_vsync(out_vsync), .video_hsync(out_hsync), .video_de(out_de), .video_data(out_data),
    .locked(locked), .slipped(slipped)
  );
endmodule
`default_nettype wire
