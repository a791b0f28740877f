import json

from unmura.host.demos.runner import run_demos


def test_three_blocks_even_out_three_faults(tmp_path, seed):
    scenario = run_demos(tmp_path, ["combined"], seed=seed)["combined"]
    results = json.loads((tmp_path / "results.json").read_text())
    assert results == {"combined": {"before": scenario.before, "after": scenario.after, "mismatches": 0}}
    spreads = [float(picture.caption.split()[-2]) for picture in scenario.pictures[0]]
    assert len(spreads) == 4 and spreads == sorted(set(spreads), reverse=True), "each block must help"
    assert scenario.before > 10 and spreads[-2] > 1.5 >= scenario.after
