"""Configuration and calibration files, and the outside tools that read what the kit writes."""

import subprocess
from pathlib import Path

from tb.stimulus import random_demura
from unmura.host.files.calibration import update_calibration
from unmura.host.files.config import load_config
from unmura.spec.calibration import Calibration

ROOT = Path(__file__).parents[2]
STRICT_C = ("gcc", "-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wconversion", "-Wshadow")

_VIDEO = 'name = "{}"\n[video]\nwidth = 7\nheight = 4\nchannels = "mono"\ninput_bits = 6\n'
ON_CHIP = _VIDEO.format("on_chip") + "[demura]\n"
EXTERNAL = (
    _VIDEO.format("outside")
    + 'pixels_per_clock = 2\n[demura]\nmemory = "external"\n[memory]\nbase_address = 0x80004000\n'
)


def write_project(text, rng, folder=Path(), stem="core"):
    """Writes STEM.toml and a random STEM.cal, and returns what they hold."""
    (folder / f"{stem}.toml").write_text(text)
    config = load_config(folder / f"{stem}.toml")
    demura = random_demura(config, rng)
    update_calibration(folder / f"{stem}.cal", config, demura=demura)
    return config, Calibration(demura=demura)


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def tool(*command, succeeds=True, **options):
    done = subprocess.run(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=900,
        check=False,
        **options,
    )
    assert (done.returncode == 0) == succeeds, done.stdout[-4000:]
    return done.stdout
