from tb.hdl.demura.decoding import calibrated, check_decoding, check_halves
from tb.hdl.kit import Part, SideBySide, arguments, bench, bench_rng, start
from tb.stimulus import make_config
from unmura.golden.demura import coefficients
from unmura.hdl.demura.codebook import CodebookDecoder, codebook_latency

REFERENCE = coefficients
#: A configuration, and the colour that is decoded.
CASES = {
    "straight": (make_config(16, 12, lanes=2, demura={"index_bits": [5, 6, 5]}), 1),
    "segmented": (make_config(16, 12, "rgbw", demura={"index_bits": [8, 2, 3, 4], "segments": 8}), 3),
}
IDLE = tuple(f"{name}_coefficients" for name in CASES)


def _settings(calibration, colour):
    bounds = {f"bounds_{number}": bound for number, bound in enumerate(calibration.bounds[colour])}
    return bounds | {"half": 0, "in_use": 1}


@bench
async def looks_up_the_entry_for_the_index_and_segment(dut):
    await start(dut)
    for name, (config, colour) in CASES.items():
        calibration, latency = arguments()["cases"][name][0], codebook_latency(config.demura_layout)
        settings = _settings(calibration, colour)
        await check_decoding(Part(dut, name), bench_rng(), config, calibration, colour, latency, settings)


@bench
async def one_half_serves_while_the_other_is_written(dut):
    await start(dut)
    for name, (config, colour) in CASES.items():
        calibration, table = arguments()["cases"][name]
        latency = codebook_latency(config.demura_layout)
        await check_halves(Part(dut, name), table, latency, _settings(calibration, colour), 0)


def test_codebook(run_bench, rng):
    cases, parts = {}, {}
    for name, (config, colour) in CASES.items():
        cases[name] = calibrated(config, rng, f"demura_codebook_{config.video.colours[colour]}", wild=True)
        parts[name] = CodebookDecoder(config.demura_layout, colour, cases[name][1])
    run_bench(SideBySide(**parts), cases=cases)
