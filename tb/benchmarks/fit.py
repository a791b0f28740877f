"""Time and memory of `unmura fit demura`, reading and writing included, and the spread that it leaves."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_LEVELS = (128, 256, 512, 768, 1023)
_CURVED_LEVELS = (96, 160, 256, 384, 512, 640, 768, 896, 1023)
_2160P = 3840, 2160


def _write_captures(folder: Path, width: int, height: int) -> None:
    import numpy as np
    import tifffile

    from unmura.sim.panel import Panel, PixelModel
    from unmura.spec.video import Video

    panel = Panel(Video(width=width, height=height), PixelModel(peak=35_000))
    for level in _LEVELS:
        tifffile.imwrite(
            folder / f"{level}.tif", np.rint(panel.read(level)).astype(np.uint16), photometric="rgb"
        )


def _fit(width: int, height: int, keys: str = "") -> tuple[float, float]:
    """CPU seconds and peak gigabytes."""
    with tempfile.TemporaryDirectory() as name:
        config, captures, output = (Path(name) / each for each in ("core.toml", "captures", "panel.cal"))
        config.write_text(f"[video]\nwidth = {width}\nheight = {height}\n[demura]\n{keys}")
        captures.mkdir()
        # In a process of its own, since a child's peak memory starts from its parent's.
        subprocess.run([sys.executable, "-P", __file__, captures, str(width), str(height)], check=True)
        arguments = ["fit", "demura", str(config), str(captures), "-o", str(output)]
        command = [sys.executable, "-c", "from unmura.host.cli import main; main()", *arguments]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(f"the fit of {width} × {height} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def _evenness() -> Iterator[tuple[str, str]]:
    """Through the golden model, on 256 × 144 simulated RGB pixels."""
    from tb.host.demura.rig import configure, correct, flawless

    def row(label: str, levels: tuple[int, ...], curvature: float = 0, **demura: Any) -> tuple[str, str]:
        config = configure(256, 144, "rgb", **demura)
        corrected = correct(config, flawless(config, 0, curvature_sigma=curvature), levels)
        spreads = [corrected.spread(greys) for greys in (16, 32, range(64, 256, 5))]
        return f"spread at grey 16, 32, worst from 64: {label}", ", ".join(
            f"{each:.2f} %" for each in spreads
        )

    yield row("32-bit word", _LEVELS)
    yield row("32-bit word, light space", _LEVELS, space="light")
    for offset_bits, gain_bits in ((3, 5), (8, 8)):
        yield row(f"{offset_bits}+{gain_bits} bits", _LEVELS, offset_bits=offset_bits, gain_bits=gain_bits)
    for index_bits, segments in (((5, 6, 5), 1), ((5, 6, 5), 4), (8, 4)):
        label = f"codebook of {index_bits} bits, {segments} segment(s)"
        yield row(label, _LEVELS, index_bits=index_bits, segments=segments)
    for segments in (1, 2, 4, 8):
        yield row(f"curved pixels, {segments} segment(s)", _CURVED_LEVELS, 0.1, segments=segments)


def measure() -> Iterator[tuple[str, str]]:
    seconds, gigabytes = _fit(*_2160P)
    yield "fit demura, five 2160p RGB levels", f"{seconds:.1f} s CPU, {gigabytes:.2f} GB"
    seconds, gigabytes = _fit(*_2160P, "index_bits = 8\nsegments = 4\n")
    yield (
        "the same at 2160p with an 8-bit codebook of four segments",
        f"{seconds:.1f} s CPU, {gigabytes:.2f} GB",
    )
    yield from _evenness()


if __name__ == "__main__":
    _write_captures(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
