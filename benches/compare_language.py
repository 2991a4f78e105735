"""Compares optimizers on the language task, prints the manual's tables and draws its figure.

Build `descent-language` first. Runs are kept in the output folder, so it goes on where it stopped.
"""

import argparse
import json
import os
import statistics
import subprocess
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

RATES: dict[str, list[float]] = {
    "muon": [0.01, 0.02, 0.04, 0.08],
    "schedule_free_adamw": [0.005, 0.01, 0.02, 0.04],
    "adamw": [0.0025, 0.005, 0.01, 0.02],
    "adafactor": [0.02, 0.04, 0.08, 0.16],
    "adasmooth": [0.001, 0.002, 0.004, 0.008],
    "lion": [0.00025, 0.0005, 0.001, 0.002],
    "ademamix": [0.00125, 0.0025, 0.005, 0.01],
}
WITH_COMPACT_STATE = ["adamw", "muon"]
SEEDS = [0, 1, 2]
TIMED_ROUNDS = 11
TIMED_STEPS = 20


@dataclass
class Result:
    loss: float
    curve: list[tuple[int, float, float]]


class Run(NamedTuple):
    kind: str
    rate: float
    seed: int
    precision: str = "full"
    steps: int = 1000


@dataclass
class Runner:
    program: Path
    out: Path

    def run(self, run: Run) -> Result:
        """One run on one thread."""
        name, optimizer = f"{run.kind}-{run.rate}-{run.seed}", run.kind
        if run.precision != "full":
            name += f"-{run.precision}"
            config = {"kind": run.kind, "weight_decay": 0.1, "beta_2": 0.99}
            optimizer = json.dumps(config | {"state_precision": run.precision})
        folder = self.out / name
        if not (folder / "history.json").exists():
            options = ["--optimizer", optimizer, "--lr", str(run.rate), "--seed", str(run.seed)]
            subprocess.run(
                [self.program.resolve(), *options, "--steps", str(run.steps), "--out", folder],
                env=os.environ | {"RAYON_NUM_THREADS": "1"},
                stdout=subprocess.DEVNULL,
                check=True,
            )
        history = json.loads((folder / "history.json").read_text())
        return Result(history["validation_loss"], history["run"]["curve"])

    def run_all(self, runs: list[Run]) -> list[Result]:
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            return list(pool.map(self.run, runs))

    def run_seeds(self, kind: str, rate: float, precision: str = "full") -> list[Result]:
        return self.run_all([Run(kind, rate, seed, precision) for seed in SEEDS])


def spread(results: list[Result]) -> str:
    losses = [result.loss for result in results]
    return f"{statistics.mean(losses):.3f} ({min(losses):.3f} to {max(losses):.3f})"


def draw(best: dict[str, list[Result]], paces: dict[str, float], path: Path) -> None:
    from matplotlib import pyplot

    pyplot.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": ""})
    figure, (by_step, by_time) = pyplot.subplots(1, 2, figsize=(9, 3.8), sharey=True)
    for kind, results in best.items():
        points = list(zip(*(result.curve for result in results), strict=True))
        losses = [statistics.mean(loss for _, _, loss in point) for point in points]
        steps = [point[0][0] for point in points]
        by_step.plot(steps, losses, label=kind)
        by_time.plot([step * paces[kind] for step in steps], losses)
    by_step.set(xlabel="step", ylabel="validation loss", ylim=(1.6, 2.6))
    by_time.set(xlabel="seconds of training on one core")
    figure.legend(loc="upper center", ncols=len(best), frameon=False, fontsize="small")
    figure.tight_layout(rect=(0, 0, 1, 0.94))
    figure.savefig(path, metadata={"Date": None, "Creator": None})


def seconds_per_step(program: Path, rates: dict[str, float]) -> dict[str, float]:
    """From short runs in turn, because a shared machine's speed drifts between long ones."""
    rounds: list[dict[str, float]] = []
    for _ in range(TIMED_ROUNDS):
        with TemporaryDirectory() as out:
            runner = Runner(program, Path(out))
            runs = [Run(kind, rate, 0, steps=TIMED_STEPS) for kind, rate in rates.items()]
            rounds.append({run.kind: runner.run(run).curve[-1][1] / run.steps for run in runs})
    typical = [statistics.median(paces.values()) for paces in rounds]
    return {
        kind: statistics.median(typical)
        * statistics.median(paces[kind] / pace for paces, pace in zip(rounds, typical, strict=True))
        for kind in rates
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", type=Path, default="target/release/descent-language")
    parser.add_argument("--out", type=Path, default="results/languages")
    parser.add_argument("--figure", type=Path, help="an SVG to draw, with Matplotlib")
    args = parser.parse_args()
    runner = Runner(args.program, args.out)

    print("| method | loss at each rate | best rate | loss over three seeds |")
    print("| --- " * 4 + "|")
    best: dict[str, float] = {}
    results: dict[str, list[Result]] = {}
    for kind, rates in RATES.items():
        tried = runner.run_all([Run(kind, rate, 0) for rate in rates])
        losses = {rate: result.loss for rate, result in zip(rates, tried, strict=True)}
        best[kind] = min(losses, key=losses.__getitem__)
        results[kind] = runner.run_seeds(kind, best[kind])
        by_rate = ", ".join(f"{rate}: {loss:.3f}" for rate, loss in losses.items())
        edge = " (at the edge)" if best[kind] in (rates[0], rates[-1]) else ""
        print(f"| `{kind}` | {by_rate} | {best[kind]}{edge} | {spread(results[kind])} |")

    print("\n| method | full | bf16 | int8 |\n" + "| --- " * 4 + "|")
    for kind in WITH_COMPACT_STATE:
        runs = [runner.run_seeds(kind, best[kind], bits) for bits in ("full", "bf16", "int8")]
        print(f"| `{kind}` | {' | '.join(map(spread, runs))} |")

    paces = seconds_per_step(args.program, best)
    print("\n| method | ms a step |\n| --- | --- |")
    for kind, pace in paces.items():
        print(f"| `{kind}` | {1e3 * pace:.0f} |")
    if args.figure:
        draw(results, paces, args.figure)


if __name__ == "__main__":
    main()
