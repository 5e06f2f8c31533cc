"""What the benchmarks share: worker processes with one BLAS thread, seeds, and Markdown tables."""

from concurrent.futures import ProcessPoolExecutor

from threadpoolctl import threadpool_limits

FIRST_SEED = 5000  # Of the published figures. Try out a change on other seeds.


def spread(function, jobs):
    """`function(*job)` for each job, in order, on one process for each core."""
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        return list(pool.map(function, *zip(*jobs, strict=True)))


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def add_seeds(parser, default):
    parser.add_argument("--seeds", type=int, default=default, help="how many")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)


def seeds_of(arguments):
    return range(arguments.first_seed, arguments.first_seed + arguments.seeds)
