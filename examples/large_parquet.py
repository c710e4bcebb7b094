"""Test a Parquet data set through DuckDB, and report the time and peak memory (Linux, macOS).

python examples/large_parquet.py   # 200 million rows; writes about 2 GB to a temporary folder
"""

import argparse
import resource
import sys
import tempfile
import time

import duckdb

import pandas_bols

FILES = 20

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--rows", type=int, default=200_000_000)
step = parser.parse_args().rows // FILES

with tempfile.TemporaryDirectory() as folder:
    for part in range(FILES):  # hashes of the row number stand in for seeded random draws
        duckdb.sql(
            "select i % 50 as batch, (hash(i, 'arm') % 2)::int as arm, "
            "hash(i * 7919 + 1) / 2 ^ 64 + 0.001 * arm as outcome "
            f"from range({part * step}, {(part + 1) * step}) t(i)"
        ).write_parquet(f"{folder}/{part}.parquet")

    start = time.perf_counter()
    cells = pandas_bols.cells(duckdb.read_parquet(f"{folder}/*.parquet"))
    print(cells.bols.test()[["estimate", "conf_low", "conf_high"]])
    seconds = time.perf_counter() - start

peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
    1 if sys.platform == "darwin" else 1024
)
print(f"{cells['n'].sum():,} rows in {seconds:.1f} s; the process peaked at {peak / 1e9:.2f} GB")
