"""The progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(
    total: int | None, done: int, summary: Callable[[], dict[str, float]], *, shown: bool
) -> Iterator[Callable[[int], None]]:
    """Yields a function that counts that many more results."""
    if not shown:  # Even a disabled bar starts a thread and fixes multiprocessing's start method.
        yield lambda count: None
        return
    from tqdm.auto import tqdm  # In a notebook, importing it may warn.

    with tqdm(total=total, initial=done) as bar:

        def advance(count: int) -> None:
            bar.set_postfix(summary(), refresh=False)
            bar.update(count)

        yield advance
