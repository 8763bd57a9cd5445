"""The solvers borrow BLAS's thread count, and give it back."""

from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_info, threadpool_limits

from ddehb.runtime.support import resources


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def threads_while_solving():
    with resources.solving():
        return blas_threads()


def test_any_thread_gets_serial_blas_and_restores_it():
    original = threadpool_limits(2, "blas")
    for blas in resources._blas_libraries():
        resources._set_threads(blas, 2)  # as a process starts: no thread owns the setting
    try:
        with ThreadPoolExecutor(1) as pool:
            seen = [threads_while_solving(), pool.submit(threads_while_solving).result()]
        assert (seen, blas_threads()) == ([{1}, {1}], {2})
    finally:
        original.restore_original_limits()
