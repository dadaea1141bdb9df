"""Plots the regret of the search for the worst initial state against the paths that it took.

Regret is the optimum less the true value of the state returned. The baseline, `--search sample`, races uniformly drawn
states by successive halving. Needs matplotlib, and `cargo build --release --bins --examples`.
"""

import csv
import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from statistics import mean

import harness

TARGET = 0.01
PLATOON = harness.MODELS / "platoon.prism"
RISK = 'P=? [ F<=10 "unsafe" ]'
OPTIMISTIC, BASELINE = "optimistic optimisation", "uniform draws, successive halving"


@dataclass(frozen=True)
class Point:
    """Means over the seeds."""

    paths: float
    regret: float


Curves = dict[str, list[Point]]


def narrow_peak(refract: Path, seeds: int, most_paths: int) -> Curves:
    """The example knows its own truth."""

    def point(paths: int, *search: str) -> Point:
        run = harness.measure(refract.parent / "examples" / "narrow_peak", paths, seeds, *search)
        if run.status:
            raise RuntimeError(run.errors)
        rows = list(csv.DictReader(run.output.splitlines()))
        return Point(mean(int(row["paths"]) for row in rows), mean(float(row["regret"]) for row in rows))

    budgets = [digit * 10**power for power in range(4, 9) for digit in (1, 3)]
    return {
        OPTIMISTIC: [point(paths) for paths in budgets if paths <= min(most_paths, 10**6)],
        BASELINE: [point(paths, "sample") for paths in budgets if paths <= most_paths],
    }


def platoon(refract: Path, seeds: int) -> Curves:
    """The truth comes from the exact engine, in one query for all the states that the seeds of a point returned."""
    worst = f'filter(max, {RISK}, "init")'

    def trial(search: str, budget: int) -> tuple[float, str]:
        arguments = ["-p", worst, "--search", search, "--budget", budget, "--samples", 1]
        results = [harness.check(refract, PLATOON, *arguments, "--seed", seed).result for seed in range(1, seeds + 1)]
        states = Counter(" & ".join(f"{k}={v}" for k, v in result["initial_state"].items()) for result in results)
        weight = " + ".join(f"({state} ? {count / seeds} : 0)" for state, count in states.items())
        return mean(result["paths"] for result in results), f'filter(sum, ({weight}) * {RISK}, "init")'

    trials = [(OPTIMISTIC, *trial("auto", budget)) for budget in (30, 100, 300, 1000, 3000, 10_000, 30_000)]
    trials += [(BASELINE, *trial("sample", budget)) for budget in (100, 300, 1000, 3000, 10_000, 30_000, 100_000)]
    queries = [word for query in [worst, *(query for _, _, query in trials)] for word in ("-p", query)]
    optimum, *values = (row["value"] for row in harness.check(refract, PLATOON, "--method", "exact", *queries).results)
    curves: Curves = {OPTIMISTIC: [], BASELINE: []}
    for (name, paths, _), value in zip(trials, values, strict=True):
        curves[name].append(Point(paths, max(optimum - value, 0)))
    return curves


def paths_to_target(curve: list[Point]) -> str:
    """Where the curve falls to the target for good, interpolated on the logarithm of the paths."""
    above = [index for index, point in enumerate(curve) if point.regret > TARGET]
    if not above:
        return f"at most {curve[0].paths:,.0f}"
    if above[-1] == len(curve) - 1:
        return f"more than {curve[-1].paths:,.0f}"
    before, after = curve[above[-1]], curve[above[-1] + 1]
    share = (before.regret - TARGET) / (before.regret - after.regret)
    return f"about {before.paths * math.pow(after.paths / before.paths, share):,.0f}"


def plot(problems: dict[str, Curves], seeds: int, file: Path) -> None:
    from matplotlib import pyplot  # type: ignore[import-not-found, unused-ignore]

    pyplot.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "regret"})
    figure, panels = pyplot.subplots(1, len(problems), figsize=(10, 4), sharey=True, layout="constrained")
    for panel, (title, curves) in zip(panels, problems.items(), strict=True):
        for (name, curve), marker in zip(curves.items(), "os", strict=True):
            panel.plot([point.paths for point in curve], [point.regret for point in curve], marker=marker, label=name)
        panel.axhline(TARGET, color="grey", linestyle=":")
        panel.set_yscale("symlog", linthresh=0.001, linscale=0.3)
        panel.set(title=title, xscale="log", xlabel="paths", ylim=(-0.0003, 1))
    panels[0].set_ylabel(f"mean regret over {seeds} seeds")
    panels[0].legend(loc="upper right")
    file.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(file, metadata={"Date": None})


def main() -> None:
    parser = harness.argument_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--most-paths", type=int, default=30_000_000, help="the largest budget on the black box")
    parser.add_argument("--plot", type=Path, default=harness.ROOT / "docs/images/regret.svg")
    options = parser.parse_args()
    problems = {
        "platoon of four cars, 8000 initial states": platoon(options.refract, options.seeds),
        "narrow peak in four dimensions": narrow_peak(options.refract, options.seeds, options.most_paths),
    }
    for title, curves in problems.items():
        for name, curve in curves.items():
            print(f"{title}; {name}: {paths_to_target(curve)} paths for a regret of {TARGET}")
            for point in curve:
                print(f"  {point.paths:12,.0f} paths  {point.regret:.4f}")
    plot(problems, options.seeds, options.plot)


if __name__ == "__main__":
    main()
