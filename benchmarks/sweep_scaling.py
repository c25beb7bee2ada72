"""How much faster a sweep is on two cores than on one. Run it on a quiet machine: python benchmarks/sweep_scaling.py

Both times are wall-clock times of a whole `sweep` call, so they include starting the processes and writing the file.
"""

import argparse
import time

import foldline as fl


def timed(count: int, workers: int) -> tuple[float, fl.Sweep]:
    """Sweep a fishery's diagram, with its cycles, over a seeded sample of efforts."""
    began = time.perf_counter()
    result = fl.sweep("lai2020", {"q": (0, 14)}, sample={"E": (0.7, 1.1)}, count=count, workers=workers, progress=False)
    return time.perf_counter() - began, result


def main() -> None:
    """Print both times and their ratio."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=200)
    count = parser.parse_args().rows
    timed(4, 1)  # Fill the kernel cache.
    (one, first), (two, second) = timed(count, 1), timed(count, 2)
    if first.points() != second.points() or "failed" in first.status:
        raise SystemExit(f"the runs differ or have failed rows: {first!r}, {second!r}")
    print(f"{count} rows, {len(first.points())} special points")
    print(f"one process {one:.1f} s, two processes {two:.1f} s, ratio {one / two:.2f}")


if __name__ == "__main__":
    main()
