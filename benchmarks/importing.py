"""Importing ten years of five-minute prices, beside pandas; and refusing input past each limit.

    python benchmarks/importing.py [--years 10]

Every case is the whole command in a process of its own, start-up included.
"""

import argparse
import gzip
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from raydispatch.series import limits

CAP_BYTES = 2**30
ZONE = "Europe/Brussels"

# Linux hands a parent's peak memory down to its child, so a small launcher stands between them.
LAUNCHER = f"""
import resource, subprocess, sys
resource.setrlimit(resource.RLIMIT_AS, ({CAP_BYTES}, {CAP_BYTES})) if sys.argv[1] == "capped" else None
status = subprocess.call([sys.executable, *sys.argv[2:]], stdout=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(status, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
"""
PANDAS = f"""
import sys, pandas as pd
source, out, separator, decimal, time, price, form, width = sys.argv[1:]
frame = pd.read_csv(source, sep=separator, decimal=decimal)
times = pd.DatetimeIndex(pd.to_datetime(frame[time].str[: int(width)], format=form))
times = times if times.tz else times.tz_localize("{ZONE}", ambiguous="infer").tz_convert("UTC")
frame[price].set_axis(times).resample("h").mean().rename("price").to_csv(out)
"""


def measure(*args: object, capped: bool = True) -> tuple[int, float, str, str]:
    """The exit status, the seconds, a line of figures, and what went to stderr."""
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", LAUNCHER, "capped" if capped else "free", *map(str, args)],
        capture_output=True,
        text=True,
        env=os.environ | {"OMP_NUM_THREADS": "1"},
        check=True,
    )
    seconds = time.perf_counter() - began
    status, cpu_seconds, megabytes = map(float, done.stdout.split())
    return (
        int(status),
        seconds,
        f"{seconds:4.1f} s ({cpu_seconds:.1f} s CPU), {megabytes:4.0f} MB",
        done.stderr,
    )


def exports(years: int) -> Iterator[tuple[str, pd.DataFrame, tuple[str, ...]]]:
    """A layout's name, its rows, and how to write and read it."""
    utc = pd.date_range("2015-01-01", f"{2015 + years}-01-01", freq="5min", tz="UTC")
    prices = np.random.default_rng(0).gamma(2, 40, len(utc) - 1).round(2)
    iso = np.datetime_as_string(utc.tz_localize(None).to_numpy(), unit="s", timezone="UTC")
    clean = pd.DataFrame({"time": iso[:-1], "price": prices})
    yield "plain", clean, (",", ".", "time", "price", "ISO8601", "20")

    local = pd.Series(np.datetime_as_string(utc.tz_convert(ZONE).tz_localize(None).to_numpy(), unit="m")).str
    dotted = (local[8:10] + "." + local[5:7] + "." + local[:4] + " " + local[11:]).to_numpy()
    form = ("%d.%m.%Y %H:%M", "16")
    time, price = "MTU (CET/CEST)", "Day-ahead Price (EUR/MWh)"
    entsoe = {time: dotted[:-1] + " - " + dotted[1:], "Area": "BZN|DK2", "Sequence": "Without sequence"}
    yield "ENTSO-E", pd.DataFrame(entsoe | {price: prices}), (",", ".", time, price, *form)

    price = "Deutschland/Luxemburg [€/MWh]"
    smard = pd.DataFrame({"Datum von": dotted[:-1], "Datum bis": dotted[1:], price: prices})
    yield "SMARD", smard, (";", ",", "Datum von", price, *form)


def time_imports(folder: Path, years: int) -> None:
    source, ours, theirs = folder / "export.csv", folder / "ours.csv", folder / "theirs.csv"
    for name, frame, dialect in exports(years):
        frame.to_csv(source, sep=dialect[0], decimal=dialect[1], index=False)
        status, seconds, figures, errors = measure(*import_command(source, ours))
        assert status == 0, errors
        status, peer_seconds, peer_figures, errors = measure(
            "-c", PANDAS, source, theirs, *dialect, capped=False
        )
        assert status == 0, errors
        np.testing.assert_allclose(pd.read_csv(ours)["price"], pd.read_csv(theirs)["price"])
        print(
            f"{name:8}{len(frame):,} rows: {figures}; pandas, told the format: {peer_figures}; "
            f"ratio {seconds / peer_seconds:.1f}"
        )


def import_command(source: Path, out: Path) -> tuple[object, ...]:
    return "-m", "raydispatch", "data", "import", "--prices", source, "--out", out


def oversized(path: Path) -> Iterator[str]:
    """Writes a file past each limit in turn, and yields the limit's name."""
    with path.open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    yield "file size"
    block = b"2022-01-01T00:00:00Z,1\n" * 2**16
    blocks = 8 * limits.MAX_BYTES // len(block)
    path.write_bytes(gzip.compress(block) * blocks)
    yield "gzip, unpacked"
    for name, member in (("zip, unpacked", "prices.csv"), ("workbook, unpacked", "[Content_Types].xml")):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr(member, block * (blocks // 7))
        yield name
    with zipfile.ZipFile(path, "w") as archive:
        for number in range(limits.MAX_MEMBERS + 1):
            archive.writestr(f"{number}.csv", "")
    yield "files in an archive"
    nested = block
    for _ in range(limits.MAX_ARCHIVE_DEPTH + 1):
        nested = gzip.compress(nested)
    path.write_bytes(nested)
    yield "nested archives"
    path.write_bytes(b"time,price\n" + b"2022-01-01T00:00:00Z,1\n" * (limits.MAX_ROWS + 1))
    yield "rows"
    pd.DataFrame({"price": np.zeros(limits.MAX_ROWS + 1)}).to_parquet(path)
    yield "rows, in Parquet"
    path.write_bytes(b"time,price" + b",x" * limits.MAX_COLUMNS + b"\n2022-01-01T00:00:00Z,1\n")
    yield "columns"
    path.write_bytes(b"time,price" + b",x" * 998 + b"\n" + b"1\n" * (limits.MAX_CELLS // 1000 + 1))
    yield "cells"
    path.write_bytes(b"," * (limits.MAX_BYTES - 1))
    yield "line length"


def time_refusals(folder: Path) -> None:
    source = folder / "oversized"
    for name in oversized(source):
        status, _, figures, errors = measure(*import_command(source, folder / "never.csv"))
        assert status == 2 and "past the limit" in errors, errors
        print(f"refused, {name + ':':21}{figures}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=int, default=10)
    with tempfile.TemporaryDirectory() as scratch:
        print(f"raydispatch runs with its address space capped at {CAP_BYTES / 2**30:g} GB.")
        time_imports(Path(scratch), parser.parse_args().years)
        time_refusals(Path(scratch))
