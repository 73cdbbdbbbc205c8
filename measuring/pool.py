"""An executor whose every task is a step of a journal, and the processes behind it."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

from measuring.cpu import with_seconds
from measuring.journal import Journal


class ResumingExecutor(Executor):
    """Passes on to `pool` only those tasks whose results the journal lacks."""

    def __init__(self, pool: Executor, journal: Journal) -> None:
        self._pool, self._journal = pool, journal

    def submit[T](self, function: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        future: Future[T] = Future()
        number, saved = self._journal.next_step()
        if saved is None:
            task = self._pool.submit(with_seconds, partial(function, *args, **kwargs))
            future.add_done_callback(lambda _: task.cancel())
            task.add_done_callback(partial(self._finish, number, future))
        else:
            future.set_result(saved[0])
        return future

    def _finish(self, number: int, future: Future, task: Future) -> None:
        if not future.set_running_or_notify_cancel():
            return
        try:
            result, seconds = task.result()
            self._journal.record(number, result, seconds)
        except BaseException as error:
            future.set_exception(error)
        else:
            future.set_result(result)


@contextmanager
def worker_pool(workers: int | None, prepare: Callable[[], object]) -> Iterator[Executor]:
    """Yield a pool whose processes each call `prepare`, and end with this one however it ends."""
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(workers, context, partial(_start_worker, prepare))
    try:
        yield pool
    finally:
        # A task can take minutes, and nobody is waiting for one that is still running.
        for worker in multiprocessing.active_children():
            worker.terminate()
        pool.shutdown(cancel_futures=True)


def _start_worker(prepare: Callable[[], object]) -> None:
    # A sampler answers Ctrl-C with the draws that it has so far, which must not become a result.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    prepare()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
