"""Time 10,000 bootstrap fits of one 20-year series of counts. The target is 10 s on two cores."""

import time

from shapes import panel

import creditbayes as cb
from creditbayes.runtime.threads import cores

RESAMPLES = 10_000


def main():
    data = cb.read(panel(20, [10_000], 0.02, 0.02, rho=0.08, theta=0.0))
    start = time.perf_counter()
    cb.classical.mle(data)
    print(f"First fit, with imports and compiled code to load: {time.perf_counter() - start:.1f} s")

    start, cpu = time.perf_counter(), time.process_time()
    estimate = cb.classical.mle(data, bootstrap=RESAMPLES, seed=1)
    elapsed, cpu = time.perf_counter() - start, time.process_time() - cpu
    print(estimate)
    print(
        f"{RESAMPLES:,} refits, {estimate.failed_resamples} failed: "
        f"{elapsed:.1f} s on {cores()} cores, {cpu:.1f} s of CPU"
    )


if __name__ == "__main__":
    main()
