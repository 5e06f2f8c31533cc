"""What the benchmarks share: worker processes with one BLAS thread, and Markdown tables."""

from concurrent.futures import ProcessPoolExecutor

from threadpoolctl import threadpool_limits


def spread(function, jobs):
    """`function(*job)` for each job, in order, on one process for each core."""
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        return list(pool.map(function, *zip(*jobs, strict=True)))


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
