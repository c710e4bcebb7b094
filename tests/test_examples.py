"""Every example runs, the long ones at a small size."""

import subprocess
import sys

import pandas as pd
import pytest

from examples import nightly_check
from tests.helpers import ROOT, shared_path

EXAMPLES = {
    "quickstart.py": ("", "too early to decide"),
    "full_experiment.py": ("", "Adapting earned"),
    "nightly_check.py": ("", "night 10: passed"),
    "two_tables.py": ("", "Ship 'new'."),
    "many_experiments.py": ("", "exp-30"),
    "replicate_paper.py": ("--scale 0.002", "3c: Thompson"),
    "large_parquet.py": ("--rows 100000 --engine dask", "100,000 rows"),
}


def run(name, arguments, folder):
    command = [sys.executable, ROOT / "examples" / name, *arguments.split()]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_no_example_is_forgotten():
    assert {path.name for path in (ROOT / "examples").glob("*.py")} == {*EXAMPLES, "odisha.py"}


@pytest.mark.parametrize("name", EXAMPLES)
def test_it_runs(name, tmp_path):
    arguments, expected = EXAMPLES[name]
    done = run(name, arguments, tmp_path)
    assert done.returncode == 0, done.stderr
    assert expected in done.stdout
    assert "BolsWarning" not in done.stderr


def test_the_nightly_job_fails_on_a_night_that_was_loaded_twice(tmp_path):
    done = run("nightly_check.py", "--twice", tmp_path)
    assert done.returncode == 1
    assert "night 4: failed" in done.stderr
    assert "lines_repeated" in done.stderr


def with_goals(own):
    return pd.concat([own.assign(goal="cart"), own.assign(goal="order", orders=own["orders"] // 2)])


@pytest.mark.parametrize(
    ("spoil", "check"),
    [
        (lambda own: own.assign(orders=own["visitors"] + 1), "impossible_counts"),
        (
            lambda own: own.assign(**own.groupby("arm")[["visitors", "orders"]].cumsum()),
            "looks_cumulative",
        ),
        (
            lambda own: own.assign(
                orders=own.groupby("arm")["orders"]
                .shift(2, fill_value=0)
                .clip(upper=own["visitors"])
            ),
            "stable_effect",
        ),
        (
            lambda own: pd.concat([own, own[::2].assign(arm="$multiple", visitors=30, orders=9)]),
            "not_an_arm",
        ),
        (
            lambda own: pd.concat([own, own.assign(arm="newer")]).query("arm != 'control'"),
            "control_missing",
        ),
        (with_goals, "lines_share_units"),
    ],
)
def test_the_nightly_job_finds_the_faulty_experiment_and_keeps_it(spoil, check):
    counts = nightly_check.simulated_counts(experiments=5).astype({"arm": str})
    counts = counts.assign(goal="order") if spoil is with_goals else counts
    is_last = counts["experiment"] == counts["experiment"].max()
    latest, faults = nightly_check.analyse(pd.concat([counts[~is_last], spoil(counts[is_last])]))
    assert check in set(faults["check"])
    assert faults["experiment"].nunique() == 1
    assert latest["experiment"].nunique() == 5


def test_the_worked_case_prints_what_the_manual_shows(tmp_path):
    done = run(
        "odisha.py", f"{shared_path('odisha_calls.csv').resolve()} --html report.html", tmp_path
    )
    assert done.stdout.strip() in (ROOT / "docs" / "odisha.md").read_text(encoding="utf-8")
    assert "Failed checks: 0" in done.stdout
    assert (tmp_path / "report.html").exists()
