"""A pytest plug-in: choosing benches, the table that `make sim` prints, seeds on failure, no skips in CI."""

import gc
import os
import re
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from unmura.sim.tools import has_icarus
from unmura.spec.errors import ToolError

#: Where `run_bench` puts each run in place of simulating it, if the configuration has such a list.
COLLECTED = pytest.StashKey[list]()
_CHOICES = {"SIM": ("verilator", "icarus"), "VERILOG": ("plain", "debug")}
_WORST_FIRST = {"failed": "FAILED", "error": "FAILED", "skipped": "SKIPPED", "passed": "passed"}


def simulators():
    """The one that SIM names, or else each that is installed. Verilator comes with the package."""
    return [os.environ["SIM"]] if os.environ.get("SIM") else ["verilator", *["icarus"] * has_icarus()]


def uses_run_bench(path):
    return bool(re.search(r"\brun_bench[(,)]", path.read_text("utf-8")))


def pytest_addoption(parser):
    parser.addoption(
        "--benches", action="store_true", help="run only the cocotb benches, and print their table"
    )


def pytest_configure(config):
    # By default Python searches thousands of collected tests for garbage, again and again.
    gc.set_threshold(100_000)
    for name, choices in _CHOICES.items():
        if os.environ.get(name, "") not in ("", *choices):
            raise pytest.UsageError(f"{name} is {os.environ[name]!r}, but must be {' or '.join(choices)}")
    if os.environ.get("SIM") == "icarus" and not has_icarus():
        raise pytest.UsageError("SIM is icarus, but Icarus Verilog is not installed: `apt install iverilog`")


def pytest_sessionstart(session):
    """Yosys compiles itself on its first run, and so does Verilator's library. Each worker would do both."""
    config = session.config
    if config.getoption("dist", "no") != "no":
        from unmura.hdl.backend.verilog import to_verilog
        from unmura.hdl.lib.skid_buffer import SkidBuffer
        from unmura.sim.cocotb_runner import prepare_verilator

        # A missing tool is reported by the tests that need it.
        with suppress(ToolError), ThreadPoolExecutor() as pool:
            prepared = [pool.submit(prepare_verilator)] if "verilator" in simulators() else []
            to_verilog(SkidBuffer(1), "first")
            for each in prepared:
                each.result()


def pytest_ignore_collect(collection_path, config):
    """Importing the other tests would take longer than a bench does."""
    if config.getoption("benches") and collection_path.match("test_*.py"):
        return not uses_run_bench(collection_path) or None
    return None


def pytest_collection_modifyitems(config, items):
    def wanted(item):
        if "run_bench" not in item.fixturenames:
            return not config.getoption("benches")
        return item.callspec.params["simulator"] in simulators()

    config.hook.pytest_deselected(items=[item for item in items if not wanted(item)])
    items[:] = filter(wanted, items)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    lacks_data = "shared_data" in item.fixturenames and not os.environ.get("UNMURA_DATA")
    if report.skipped and os.environ.get("UNMURA_NO_SKIPS") and not lacks_data:
        report.outcome, report.longrepr = "failed", f"nothing may be skipped here. {report.longrepr[2]}"
    elif report.failed and {"seed", "run_bench"} & set(item.fixturenames):
        report.sections.append(
            ("seed", f"repeat with SEED={os.environ.get('SEED') or 1} pytest '{item.nodeid}'")
        )
    return report


def bench_name(path):
    """(folder, name) of a bench's row: ("column", "switch_chain") for tb/hdl/column/test_switch_chain.py."""
    folder, _, file = re.sub(r"^tb/(hdl/)?", "", path).rpartition("/")
    name = file.removeprefix("test_").removesuffix(".py")
    return folder, f"{folder}_{name}" if name == "block" else name


def pytest_terminal_summary(terminalreporter, config):
    if not config.getoption("benches") or COLLECTED in config.stash:
        return
    rows = defaultdict(list)
    for kind, result in _WORST_FIRST.items():
        for report in terminalreporter.stats.get(kind, []):
            rows[bench_name(report.nodeid.split("::")[0])].append((result, report))
    lines = [("folder", "component", *simulators(), "tests", "seconds")]
    for row, reports in sorted(rows.items()):
        # A file that cannot be imported fails on every simulator.
        results = [
            next((result for result, each in reports if name in each.nodeid or "::" not in each.nodeid), "-")
            for name in simulators()
        ]
        properties = [pair for _, report in reports for pair in getattr(report, "user_properties", ())]
        tests = sum(count for name, count in properties if name == "cocotb_tests")
        seconds = sum(getattr(report, "duration", 0) for _, report in reports)
        lines.append((*row, *results, f"{tests:5}", f"{seconds:7.1f}"))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    terminalreporter.section("cocotb benches")
    for line in lines:
        terminalreporter.line("  ".join(map(str.ljust, line, widths)).rstrip())


def pytest_sessionfinish(session):
    terminal = session.config.pluginmanager.get_plugin("terminalreporter")
    is_worker = hasattr(session.config, "workerinput")
    if session.config.getoption("benches") and not is_worker and not terminal.stats.get("passed"):
        session.exitstatus = session.exitstatus or pytest.ExitCode.NO_TESTS_COLLECTED
