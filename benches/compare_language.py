"""Compares optimizers on the language task, prints the manual's table and draws its figure.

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

RATES: dict[str, list[float]] = {
    "adamw": [0.005, 0.01, 0.02],
    "muon": [0.01, 0.02, 0.04],
    "schedule_free_adamw": [0.005, 0.01, 0.02],
    "ademamix": [0.001, 0.002, 0.004],
    "adafactor": [0.02, 0.04, 0.08],
    "lion": [0.001, 0.002, 0.004],
    "adasmooth": [0.00025, 0.0005, 0.001],
}
SEEDS = [0, 1, 2]


@dataclass
class Result:
    loss: float
    curve: list[tuple[int, float, float]]


@dataclass
class Runner:
    program: Path
    out: Path

    def run(self, kind: str, rate: float, seed: int) -> Result:
        """One run on one thread."""
        folder = self.out / f"{kind}-{rate}-{seed}"
        if not (folder / "history.json").exists():
            options = f"--optimizer {kind} --lr {rate} --seed {seed}".split()
            subprocess.run(
                [self.program.resolve(), *options, "--out", folder],
                env=os.environ | {"RAYON_NUM_THREADS": "1"},
                stdout=subprocess.DEVNULL,
                check=True,
            )
        history = json.loads((folder / "history.json").read_text())
        return Result(history["validation_loss"], history["run"]["curve"])

    def run_all(self, runs: list[tuple[str, float, int]]) -> dict[tuple[str, float, int], Result]:
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            return dict(zip(runs, pool.map(lambda run: self.run(*run), runs), strict=True))


def draw(best: dict[str, list[Result]], path: Path) -> None:
    from matplotlib import pyplot

    pyplot.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": ""})
    figure, (by_step, by_time) = pyplot.subplots(1, 2, figsize=(9, 3.8), sharey=True)
    for kind, results in best.items():
        points = list(zip(*(result.curve for result in results), strict=True))
        losses = [statistics.mean(loss for _, _, loss in point) for point in points]
        steps = [point[0][0] for point in points]
        by_step.plot(steps, losses, label=kind)
        by_time.plot([step * seconds_per_step(results) for step in steps], losses)
    by_step.set(xlabel="step", ylabel="validation loss", ylim=(1.6, 2.6))
    by_time.set(xlabel="seconds of training on one core")
    by_step.legend(frameon=False)
    figure.tight_layout()
    figure.savefig(path, metadata={"Date": None, "Creator": None})


def seconds_per_step(results: list[Result]) -> float:
    """The lowest decile between checkpoints, because other work on the machine only adds time."""
    paces = [
        (after[1] - before[1]) / (after[0] - before[0])
        for result in results
        for before, after in zip(result.curve, result.curve[1:], strict=False)
    ]
    return statistics.quantiles(paces, n=10)[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", type=Path, default="target/release/descent-language")
    parser.add_argument("--out", type=Path, default="results/languages")
    parser.add_argument("--figure", type=Path, help="an SVG to draw, with Matplotlib")
    args = parser.parse_args()
    runner = Runner(args.program, args.out)

    tried = runner.run_all([(kind, rate, 0) for kind, rates in RATES.items() for rate in rates])
    best = {kind: min(RATES[kind], key=lambda rate: tried[kind, rate, 0].loss) for kind in RATES}
    seeded = runner.run_all([(kind, rate, seed) for seed in SEEDS for kind, rate in best.items()])
    results = {kind: [seeded[kind, rate, seed] for seed in SEEDS] for kind, rate in best.items()}

    print("| method | loss at each rate | best rate | loss over three seeds | ms a step |")
    print("| --- " * 5 + "|")
    for kind, rates in RATES.items():
        by_rate = ", ".join(f"{rate}: {tried[kind, rate, 0].loss:.3f}" for rate in rates)
        edge = " (at the edge)" if best[kind] in (rates[0], rates[-1]) else ""
        losses = [result.loss for result in results[kind]]
        spread = f"{statistics.mean(losses):.3f} ({min(losses):.3f} to {max(losses):.3f})"
        pace = 1e3 * seconds_per_step(results[kind])
        print(f"| `{kind}` | {by_rate} | {best[kind]}{edge} | {spread} | {pace:.0f} |")
    if args.figure:
        draw(results, args.figure)


if __name__ == "__main__":
    main()
