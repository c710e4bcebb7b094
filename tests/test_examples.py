"""Every example runs, the long ones at a small size."""

import subprocess
import sys

import numpy as np
import peers
import pytest
from designs import thompson_counts

from tests.helpers import ROOT, shared_path

EXAMPLES = {
    "quickstart.py": ("", "is still open"),
    "full_experiment.py": ("", "Adapting earned"),
    "nightly_check.py": ("", "night 14: passed"),
    "many_experiments.py": ("", "exp-30"),
    "calibration.py": ("--repetitions 8", "the limit"),
    "replicate_paper.py": ("--scale 0.002", "3c: Thompson"),
    "benchmark.py": ("--scale 0.002", "monte_carlo, thompson"),
    "large_parquet.py": ("--rows 100000 --engine dask", "100,000 rows"),
}
PARTS = [f"calibrate_{part}.py" for part in ("core", "experiments", "power", "questions")]
PARTS += ["designs.py", "peers.py", "row_designs.py"]


def run(name, arguments, folder):
    command = [sys.executable, ROOT / "examples" / name, *arguments.split()]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_no_example_is_forgotten():
    assert {path.name for path in (ROOT / "examples").glob("*.py")} == {
        *EXAMPLES,
        *PARTS,
        "odisha.py",
    }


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


def test_the_worked_case_prints_what_the_manual_shows(tmp_path):
    done = run(
        "odisha.py", f"{shared_path('odisha_calls.csv').resolve()} --html report.html", tmp_path
    )
    assert done.stdout.strip() in (ROOT / "docs" / "odisha.md").read_text(encoding="utf-8")
    assert "Failed checks: 0" in done.stdout
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize("two_point", [False, True])
def test_the_aipw_peer_holds_its_size_on_an_even_split(two_point):
    counts = thompson_counts([0.3, 0.3], [400] * 8, 0.5, 3000, 0)
    assert 0.035 < np.mean(peers.hadad(counts, two_point)) < 0.065
