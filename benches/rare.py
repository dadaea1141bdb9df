#!/usr/bin/env python3
"""Measures how often rare-event intervals cover known values, and their time beside plain Monte Carlo's.

Exits with status 1 if a model's nominal 95% intervals cover less than 92% of the time.
"""

import statistics
import sys
from dataclasses import dataclass
from pathlib import Path

import harness

CONFIDENCE = 0.95
LEAST_COVERAGE = 0.92
PLAIN_STEPS = 50_000_000


@dataclass(frozen=True)
class Case:
    model: str
    query: str
    constants: str
    expected: float

    def check(self, refract: Path, *arguments: object) -> harness.Run:
        constants = ["-c", self.constants] if self.constants else []
        model = harness.MODELS / f"{self.model}.prism"
        return harness.check(refract, model, "-p", self.query, *constants, "--threads", 1, *arguments)


CASES = [
    Case("repair", 'P=? [ X (!"init" U "failure") ]', "", 7.488061381e-07),
    Case("chemical", "P=? [ F c>=980 ]", "", 3.509341899e-12),
    Case("philosophers", 'P=? [ F<=30 "first_eats" ]', "laziness=0", 1.632794403e-06),
    Case("virus", 'Pmax=? [ F<=20 "target_infected" ]', "infect=0.01,detect=0.5", 3.047801686e-07),
    Case("tandem", "P=? [ customers>0 U customers>=25 ]", "", 9.433889491e-12),
]


def plain_seconds(refract: Path, case: Case, relative: float) -> float:
    """The paths that the normal approximation asks for, times the measured time of one."""
    plain = ["--method", "monte-carlo", "--seed", 1, *(["--search", "uniform"] if "max" in case.query else [])]
    trial = case.check(refract, *plain, "--samples", 1000).result
    paths = PLAIN_STEPS * trial["paths"] // trial["steps"]
    seconds = case.check(refract, *plain, "--samples", paths).cpu_seconds / paths
    quantile = statistics.NormalDist().inv_cdf((1 + CONFIDENCE) / 2)
    return float(seconds * (quantile / relative) ** 2 / case.expected)


def main() -> None:
    parser = harness.argument_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=1000)
    parser.add_argument("--relative", type=float, default=0.3)
    parser.add_argument("--method", default="auto")
    parser.add_argument("models", nargs="*", help="all if none is named")
    options = parser.parse_args()

    print("| model | seeds | covered | with a warning | picked | CPU seconds a run | plain Monte Carlo |")
    print("|---|---|---|---|---|---|---|")
    passed = True
    for case in (case for case in CASES if case.model in options.models or not options.models):
        arguments = ["--method", options.method, "--relative", options.relative, "--confidence", CONFIDENCE]
        runs = [case.check(options.refract, *arguments, "--seed", seed) for seed in range(1, options.seeds + 1)]
        results = [run.result for run in runs]
        covered = statistics.fmean(low <= case.expected <= high for low, high in (r["interval"] for r in results))
        warned = statistics.fmean(bool(result["warnings"]) for result in results)
        methods = [result["method"] for result in results]
        picked = ", ".join(f"{method} {methods.count(method)}" for method in sorted(set(methods)))
        seconds = statistics.fmean(run.cpu_seconds for run in runs)
        plain = plain_seconds(options.refract, case, options.relative)
        row = [case.model, options.seeds, f"{covered:.1%}", f"{warned:.1%}", picked, f"{seconds:.2f}", f"{plain:.1g} s"]
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
        passed &= covered >= LEAST_COVERAGE
    sys.exit(not passed)


if __name__ == "__main__":
    main()
