from tb.hdl.demura.decoding import calibrated, check_decoding, check_halves
from tb.hdl.kit import Part, SideBySide, arguments, bench, bench_rng, packed, start
from tb.stimulus import make_config
from unmura.golden.demura import coefficients
from unmura.hdl.demura.decoder import SEGMENT, CoefficientDecoder, decoder_latency

REFERENCE = coefficients
#: A configuration, and the colour that is decoded.
CASES = {
    "paged": (make_config(16, 12, lanes=2, demura={"offset_bits": 3, "gain_bits": 4, "flag_bits": 2}), 1),
    "segmented": (make_config(16, 12, "mono", demura={"segments": 4}), 0),
    "bare": (make_config(16, 6, demura={"offset_bits": [1, 1, 0], "gain_bits": 16, "segments": 2}), 2),
}
IDLE = tuple(f"{name}_coefficients" for name in CASES)


def _settings(calibration, colour):
    bounds, segments = [0, *calibration.bounds[colour]], 0
    for number, bound in enumerate(bounds):
        names = ("gain_mean", "gain_step", "offset_mean", "offset_step")
        fields = {name: getattr(calibration, name)[colour, number] for name in names}
        segments |= packed(SEGMENT, bound=bound, **fields) << number * SEGMENT.size
    return {"segments": segments, "half": 0, "in_use": 1}


@bench
async def decodes_fields_and_exceptions(dut):
    await start(dut)
    for name, (config, colour) in CASES.items():
        calibration, latency = arguments()["cases"][name][0], decoder_latency(config.demura_layout)
        settings = _settings(calibration, colour)
        await check_decoding(Part(dut, name), bench_rng(), config, calibration, colour, latency, settings)


@bench
async def one_half_of_the_exceptions_serves_while_the_other_is_written(dut):
    await start(dut)
    layout, (calibration, table) = CASES["paged"][0].demura_layout, arguments()["cases"]["paged"]
    reserved = 0b100 << layout.pair_position(1, 0)
    await check_halves(
        Part(dut, "paged"), table, decoder_latency(layout), _settings(calibration, 1), reserved
    )


def test_decoder(run_bench, rng):
    cases, parts = {}, {}
    for name, (config, colour) in CASES.items():
        table = f"demura_exceptions_{config.video.colours[colour]}"
        cases[name] = calibrated(config, rng, table, wild=name != "paged")
        parts[name] = CoefficientDecoder(config.demura_layout, colour, cases[name][1])
    run_bench(SideBySide(**parts), cases=cases)
