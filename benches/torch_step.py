"""Times PyTorch's optimizers for the `table` benchmark, which sends one request per line.

`prepare KIND DTYPE TENSORS LENGTH THREADS` is answered by "fused", "foreach" or "none", and
`run COUNT` by the seconds that so many steps took.
"""

import sys
import time
from collections.abc import Callable
from functools import partial

import torch
from torch import optim

Factory = Callable[..., optim.Optimizer]

FUSED: dict[str, Factory] = {
    "sgd": optim.SGD,
    "momentum": partial(optim.SGD, momentum=0.9),
    "nag": partial(optim.SGD, momentum=0.9, nesterov=True),
    "adagrad": optim.Adagrad,
    "adam": optim.Adam,
    "adamw": optim.AdamW,
}
FOREACH: dict[str, Factory] = {
    "rmsprop": optim.RMSprop,
    "adadelta": optim.Adadelta,
    "adamax": optim.Adamax,
    "nadam": optim.NAdam,
    "radam": optim.RAdam,
    "rprop": optim.Rprop,
}
DTYPES = {"f32": torch.float32, "bf16": torch.bfloat16}


def parameter(length: int, dtype: torch.dtype) -> torch.Tensor:
    tensor = torch.empty(length, dtype=dtype).uniform_(-1, 1).requires_grad_()
    tensor.grad = torch.empty(length, dtype=dtype).uniform_(-1, 1)
    return tensor


def prepare(kind: str, dtype: str, tensors: int, length: int) -> tuple[str, optim.Optimizer | None]:
    for mode, factories in (("fused", FUSED), ("foreach", FOREACH)):
        if kind in factories:
            params = [parameter(length, DTYPES[dtype]) for _ in range(tensors)]
            optimizer = factories[kind](params, lr=1e-3, **{mode: True})
            optimizer.step()
            return mode, optimizer
    return "none", None


def main() -> None:
    print("PyTorch", torch.__version__)
    optimizer = None
    for line in sys.stdin:
        match line.split():
            case ["prepare", kind, dtype, tensors, length, threads]:
                torch.set_num_threads(int(threads))
                mode, optimizer = prepare(kind, dtype, int(tensors), int(length))
                print(mode)
            case ["run", count] if optimizer is not None:
                start = time.perf_counter()
                for _ in range(int(count)):
                    optimizer.step()
                print(time.perf_counter() - start)
            case _:
                sys.exit(f"unknown request: {line}")


if __name__ == "__main__":
    main()
