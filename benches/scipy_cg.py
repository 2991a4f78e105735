"""Runs SciPy's conjugate gradient for the `solve` benchmark, which evaluates the problems.

Each input line is a start. Each point is printed, and answered by its loss and gradient.
"""

import sys

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy.optimize import minimize

Vector = NDArray[np.float64]


def parse(line: str) -> Vector:
    return np.array([float(word) for word in line.split()])


def evaluate(x: Vector) -> tuple[float, Vector]:
    print(*(repr(float(element)) for element in x))
    answer = parse(input())
    return float(answer[0]), answer[1:]


def main() -> None:
    print("SciPy", scipy.__version__)
    options = {"gtol": 1e-6, "norm": 2, "maxiter": 10_000}
    for line in sys.stdin:
        with np.errstate(all="ignore"):
            minimize(evaluate, parse(line), jac=True, method="CG", options=options)
        print("done")


if __name__ == "__main__":
    main()
