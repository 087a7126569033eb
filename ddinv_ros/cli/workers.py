"""Independent jobs on all cores."""

from __future__ import annotations

import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from multiprocessing import get_context
from typing import Any, TypeVar

from ddinv_ros.cli import console

Result = TypeVar('Result')

_THREAD_COUNTS = ('OPENBLAS_NUM_THREADS', 'OMP_NUM_THREADS', 'MKL_NUM_THREADS')


def on_all_cores(
    work: Callable[..., Result], jobs: Sequence[tuple[Any, ...]], stage: str
) -> list[Result | None]:
    """Return `work(*job)` for each job, in order; None where its process died."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, 'sched_getaffinity') else os.cpu_count()
    results = _attempt(work, jobs, min(cores or 1, len(jobs)), stage)
    # A process that dies takes the pool with it, so the jobs that it spoilt go again, each alone.
    return [
        _attempt(work, [job], 1, stage)[0] if result is None else result
        for job, result in zip(jobs, results, strict=True)
    ]


def _attempt(
    work: Callable[..., Result], jobs: Sequence[tuple[Any, ...]], workers: int, stage: str
) -> list[Result | None]:
    # On Ctrl-C the workers end without a word, and this process says why.
    pool = ProcessPoolExecutor(
        workers, get_context('spawn'), signal.signal, (signal.SIGINT, signal.SIG_DFL)
    )
    try:
        with _one_thread_each(), console.progress_bar() as progress:
            futures = [pool.submit(work, *job) for job in jobs]
            for done, _ in enumerate(as_completed(futures), start=1):
                progress(stage, done / len(jobs))
    finally:
        pool.shutdown(cancel_futures=True)
    return [None if isinstance(f.exception(), BrokenExecutor) else f.result() for f in futures]


@contextmanager
def _one_thread_each() -> Iterator[None]:
    """Keep new processes from each starting a BLAS thread for every core."""
    added = [name for name in _THREAD_COUNTS if name not in os.environ]
    os.environ.update(dict.fromkeys(added, '1'))
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]
