#!/usr/bin/env python3
"""Measures how often the intervals of rare events cover the true value, on the large models of `rare_models.py`.

Exits with status 1 if nominal 95% intervals cover less than 93% of all runs, or if a run is off by a factor of 2
without a warning.
"""

import statistics
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import harness
from rare_models import CASES

CONFIDENCE = 0.95
LEAST_COVERAGE = 0.93
FAR_OFF = 2


@dataclass(frozen=True)
class Verdict:
    covers: bool
    is_narrow: bool
    warns: bool
    misses_silently: bool
    error: float
    seconds: float


def judge(run: harness.Run, expected: float, relative: float) -> Verdict:
    result = run.result
    (low, high), value, warns = result["interval"], result["value"], bool(result["warnings"])
    is_far_off = not expected / FAR_OFF < value < expected * FAR_OFF
    is_narrow = high - low <= 2.0001 * relative * value
    error = abs(value / expected - 1)
    return Verdict(low <= expected <= high, is_narrow, warns, is_far_off and not warns, error, run.cpu_seconds)


def print_row(name: str, value: str, verdicts: list[Verdict]) -> None:
    counts = [
        len(verdicts),
        sum(verdict.covers for verdict in verdicts),
        sum(verdict.is_narrow for verdict in verdicts),
        sum(verdict.warns for verdict in verdicts),
    ]
    error = max(verdict.error for verdict in verdicts)
    seconds = statistics.fmean(verdict.seconds for verdict in verdicts)
    print(f"| {name} | {value} | {' | '.join(map(str, counts))} | {error:.1%} | {seconds:.1f} |", flush=True)


def main() -> None:
    parser = harness.argument_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=22, help="for each model")
    parser.add_argument("--relative", type=float, default=0.15)
    parser.add_argument("--method", default="guided", help="auto would solve some of the models numerically")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("models", nargs="*", help="all if none is named")
    options = parser.parse_args()

    print("| model | probability | runs | covered | as narrow as asked | with a warning | worst error | CPU seconds |")
    print("|---|---|---|---|---|---|---|---|")
    everything: list[Verdict] = []
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder) / "model.prism"
        for case in (case for case in CASES if case.name in options.models or not options.models):
            model.write_text(case.lumped)
            expected = harness.check(options.refract, model, "-p", case.query, "--method", "exact").result["value"]
            model.write_text(case.model)
            arguments = ["-p", case.query, "--method", options.method, "--threads", options.threads]
            arguments += ["--relative", options.relative, "--confidence", CONFIDENCE]
            seeds = range(1, options.seeds + 1)
            runs = (harness.check(options.refract, model, *arguments, "--seed", seed) for seed in seeds)
            verdicts = [judge(run, expected, options.relative) for run in runs]
            print_row(case.name, f"{expected:.1e}", verdicts)
            everything += verdicts
    print_row("all", "", everything)
    covered = statistics.fmean(verdict.covers for verdict in everything)
    sys.exit(covered < LEAST_COVERAGE or any(verdict.misses_silently for verdict in everything))


if __name__ == "__main__":
    main()
