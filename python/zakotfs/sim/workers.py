"""Where trials run: in local processes, or on a Dask cluster."""

import contextlib
import ctypes
import functools
import multiprocessing
import os
import signal
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor

import threadpoolctl

from .. import __version__
from ..errors import InputError
from .fingerprint import Inputs, input_tracker, source_digest
from .trial import Errors, Trial, count_errors

_CONNECT_TIMEOUT_S = 10
_PR_SET_PDEATHSIG = 1  # This is from <linux/prctl.h>.


def run_trial(trial: Trial) -> tuple[Errors, Inputs]:
    """Returns a trial's errors, and the files that a user's receiver has depended on so far."""
    _use_one_thread()
    if not trial.has_own_receiver:
        return count_errors(trial), ()
    with input_tracker().watching():
        errors = count_errors(trial)
    return errors, input_tracker().inputs()


@functools.cache
def _use_one_thread() -> None:
    """Workers already fill the cores, and threaded BLAS would also change the rounding."""
    threadpoolctl.threadpool_limits(1)


def _follow_parent() -> None:
    """Makes a worker ignore Ctrl-C, which the parent handles, and die if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    prctl = getattr(ctypes.CDLL(None), "prctl", None)
    if prctl:
        prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


@contextlib.contextmanager
def local_workers(count: int | None) -> Iterator[tuple[Executor, int]]:
    """Yields an executor and its number of workers, by default one for each core."""
    count = count or len(os.sched_getaffinity(0))
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _follow_parent)
    try:
        # The first task forks all workers, before the executor starts its own thread.
        pool.submit(_use_one_thread).result()
        yield pool, count
    finally:
        pool.shutdown(cancel_futures=True)


def _version() -> str:
    return f"{__version__} ({source_digest()})"


@contextlib.contextmanager
def cluster_workers(address: str) -> Iterator[tuple[Executor, int]]:
    """Yields a Dask cluster's executor and its size. Dask reruns the trials of a lost worker."""
    import distributed

    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * _CONNECT_TIMEOUT_S)
            versions = set(client.run(_version).values())
        except (TimeoutError, ImportError) as error:
            raise InputError(f"no worker at {address} can run gr-zakotfs: {error}") from None
        if versions != {_version()}:
            raise InputError(f"the workers have gr-zakotfs {sorted(versions)}, not {_version()}")
        yield client.get_executor(pure=False), sum(client.nthreads().values())
