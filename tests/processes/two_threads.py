"""Two Python threads that ask at once, and then a forked child. It prints the threading layer."""

import math
import multiprocessing
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor, as_completed

import numba
import numpy as np
from threadpoolctl import threadpool_info

import tiltspec
from tests.products import Product
from tiltspec import Chain, Jump, cumulants, scgf, simulate

LAM, TIME = 0.3, 2
# The threads share the models, which are large enough for the threaded kernels.
SPINS = Chain(16, [Jump("0", "1", 1.0), Jump("1", "0", 0.25)])
PRODUCT = Product((5, 6, 7, 7, 8))


def exact(model, lam):
    found = scgf(model, "activity", lam)
    one_spin = math.sqrt(0.375**2 + 0.25 * math.exp(2 * lam)) - 0.625
    right = 16 * one_spin if model is SPINS else PRODUCT.g("activity", lam)
    assert found.trusted.all()
    assert abs(found.g[0] - right) <= found.error[0] + 1e-13 < 1e-7


def sampled(model, seed):
    start = [0.8] * 16 if model is SPINS else "uniform"
    found = simulate(model, "activity", time=TIME, initial=start, samples=20_000, seed=seed)
    right = 16 * 0.4 * TIME if model is SPINS else PRODUCT.mean("activity", TIME)
    assert abs(found.mean - right) < 5 * found.error
    return found.values


def work(number, start):
    values = []
    for model in (SPINS, PRODUCT.network):
        start.wait()
        exact(model, LAM + number / 10)
        start.wait()
        values.append(sampled(model, number))
    start.wait()
    moments = cumulants(tiltspec.tasep(6 + number), "current", 1)
    assert abs(moments.cumulants[0] - (8 + number) / (26 + 4 * number)) < 1e-10
    return values


def main():
    warnings.filterwarnings("error", category=tiltspec.UntrustedWarning)
    before = {each["filepath"]: each["num_threads"] for each in threadpool_info()}
    start = threading.Barrier(2)
    with ThreadPoolExecutor(2) as pool:
        futures = [pool.submit(work, number, start) for number in (0, 1)]
        for ended in as_completed(futures):
            if ended.exception():
                start.abort()
                ended.result()
    found = [future.result() for future in futures]
    after = {each["filepath"]: each["num_threads"] for each in threadpool_info()}
    assert before.items() <= after.items(), (before, after)
    for number, (on_spins, on_network) in enumerate(found):
        assert np.array_equal(on_spins, sampled(SPINS, number))
        assert np.array_equal(on_network, sampled(PRODUCT.network, number))
    child = multiprocessing.get_context("fork").Process(target=exact, args=(SPINS, LAM))
    child.start()
    child.join()
    assert child.exitcode == 0
    print(numba.threading_layer())


if __name__ == "__main__":
    main()
