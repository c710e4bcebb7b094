"""Test a Parquet data set in DuckDB or Dask, and report the time and peak memory (Linux, macOS).

python examples/large_parquet.py --engine dask   # 200 million rows, in about 2 GB of scratch files
"""

import argparse
import resource
import sys
import tempfile
import time

import duckdb

import pandas_bols

FILES = 100


def write_files(folder, rows):
    step = rows // FILES
    for part in range(FILES):  # hashes of the row number stand in for seeded random draws
        duckdb.sql(
            "select i % 50 as batch, (hash(i, 'arm') % 2)::int as arm, "
            "hash(i * 7919 + 1) / 2 ^ 64 + 0.001 * arm as outcome "
            f"from range({part * step}, {(part + 1) * step}) t(i)"
        ).write_parquet(f"{folder}/{part}.parquet")


def peak_gigabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def analyse(frame):
    start = time.perf_counter()
    cells = pandas_bols.cells(frame)
    print(cells.bols.test()[["estimate", "conf_low", "conf_high"]])
    print(f"{cells['n'].sum():,} rows in {time.perf_counter() - start:.1f} s")
    print(f"this process peaked at {peak_gigabytes():.2f} GB")


def with_dask(folder):
    import dask.dataframe as dd
    from dask.distributed import Client

    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        analyse(dd.read_parquet(folder))
        print("the workers at", *(f"{peak:.2f} GB" for peak in client.run(peak_gigabytes).values()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=200_000_000)
    parser.add_argument("--engine", choices=["duckdb", "dask"], default="duckdb")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        write_files(folder, arguments.rows)
        if arguments.engine == "dask":
            with_dask(folder)
        else:
            analyse(duckdb.read_parquet(f"{folder}/*.parquet"))
