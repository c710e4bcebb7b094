"""Every example runs, the long ones at a small size."""

import subprocess
import sys

import pytest

from tests.helpers import ROOT

EXAMPLES = {
    "quickstart.py": ("", "p_value"),
    "full_experiment.py": ("", "Adapting earned"),
    "nightly_check.py": ("", "night 14: passed"),
    "many_experiments.py": ("", "exp-30"),
    "calibration.py": ("--repetitions 20", "rerun after each"),
    "replicate_paper.py": ("--scale 0.002", "3c: Thompson"),
    "benchmark.py": ("--scale 0.002", "monte_carlo, thompson"),
    "large_parquet.py": ("--rows 100000", "100,000 rows"),
}


def run(name, arguments, folder):
    command = [sys.executable, ROOT / "examples" / name, *arguments.split()]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_no_example_is_forgotten():
    assert {path.name for path in (ROOT / "examples").glob("*.py")} == {*EXAMPLES, "designs.py"}


@pytest.mark.parametrize("name", EXAMPLES)
def test_it_runs(name, tmp_path):
    arguments, expected = EXAMPLES[name]
    done = run(name, arguments, tmp_path)
    assert done.returncode == 0, done.stderr
    assert expected in done.stdout
    assert "BolsWarning" not in done.stderr


def test_the_nightly_job_fails_on_harm(tmp_path):
    done = run("nightly_check.py", "--harm", tmp_path)
    assert done.returncode == 1
    assert "worse than the control" in done.stderr
