"""Runs the `measure()` of every benchmark here, or of those named, and prints the figures."""

import importlib
import sys
from pathlib import Path

available = [
    path.stem
    for path in sorted(Path(__file__).parent.glob("[a-z]*.py"))
    if "def measure(" in path.read_text()
]
if unknown := set(sys.argv[1:]) - set(available):
    sys.exit(f"there is no benchmark {', '.join(sorted(unknown))}; choose from {', '.join(available)}")
for name in sys.argv[1:] or available:
    print(f"{name}:", flush=True)
    for label, figure in importlib.import_module(f"tb.benchmarks.{name}").measure():
        print(f"  {label:68} {figure}", flush=True)
