"""Runs SciPy's minimizers for the `solve` benchmark, which sends one request per line.

`METHOD START...` starts a run. Each of its points is printed, and answered by the loss and the
gradient, or by `enough`. `time SIZE ITERATIONS` is answered by L-BFGS-B's own seconds an iteration.
"""

import contextlib
import sys
import time

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy.optimize import minimize

Vector = NDArray[np.float64]

# No test of SciPy's own ends a run before the benchmark's does.
OPTIONS: dict[str, dict[str, float]] = {
    "CG": {"gtol": 0, "maxiter": 10_000},
    "BFGS": {"gtol": 0, "maxiter": 10_000},
    "L-BFGS-B": {"gtol": 0, "ftol": 0, "maxiter": 10_000},
}


class EnoughError(Exception):
    pass


def parse(words: list[str]) -> Vector:
    return np.array([float(word) for word in words])


def evaluate(x: Vector) -> tuple[float, Vector]:
    print(*(repr(float(element)) for element in x))
    line = input()
    if line == "enough":
        raise EnoughError
    answer = parse(line.split())
    return float(answer[0]), answer[1:]


def own_seconds(size: int, iterations: int) -> float:
    """From the first iteration's end to the last one's, which leaves SciPy's long set-up out."""
    weights = np.arange(1, size + 1) / size
    in_the_loss = 0.0
    ends: list[float] = []

    def bowl(x: Vector) -> tuple[float, Vector]:
        nonlocal in_the_loss
        began = time.perf_counter()
        gradient = weights * x
        loss = 0.5 * float(gradient @ x)
        in_the_loss += time.perf_counter() - began
        return loss, gradient

    minimize(
        bowl,
        np.ones(size),
        jac=True,
        method="L-BFGS-B",
        options=OPTIONS["L-BFGS-B"] | {"maxiter": iterations},
        callback=lambda _: ends.append(time.perf_counter() - in_the_loss),
    )
    return (ends[-1] - ends[0]) / (len(ends) - 1)


def main() -> None:
    print("SciPy", scipy.__version__)
    for line in sys.stdin:
        match line.split():
            case ["time", size, iterations]:
                print(own_seconds(int(size), int(iterations)))
            case [method, *start]:
                with np.errstate(all="ignore"), contextlib.suppress(EnoughError):
                    options = OPTIONS[method]
                    minimize(evaluate, parse(start), jac=True, method=method, options=options)
                print("done")


if __name__ == "__main__":
    main()
