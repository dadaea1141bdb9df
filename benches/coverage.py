"""Measures how often the intervals of each stopping rule hold the true value, over many seeds.

The true values follow from the models by hand. The exit status is 1 if a rule labelled sound misses so often that
chance would explain it less than once in a thousand times.
"""

import math
import statistics
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import harness

CONFIDENCE = 0.95
PROBABILITIES = [0.0001, 0.001, 0.01, 0.1, 0.5]

# One draw gives x<=k with the k-th of the probabilities.
DRAW = """dtmc
module draw
  x : [0..6] init 6;
  [] x=6 -> 0.0001:(x'=0) + 0.0009:(x'=1) + 0.009:(x'=2) + 0.09:(x'=3) + 0.4:(x'=4) + 0.5:(x'=5);
endmodule
"""

# One path in a thousand earns half of the expected prize.
LOTTERY = """dtmc
module lottery
  s : [0..4];
  [] s=0 -> 0.001:(s'=1) + 0.499:(s'=2) + 0.5:(s'=3);
  [] s>0 -> (s'=4);
endmodule
rewards s=1 : 1501; s=2 : 1; s=3 : 2; endrewards
"""

# The paths that hit take about 1,000 steps, and the others one.
SLOW_HITS = """dtmc
module slow
  s : [0..3];
  [] s=0 -> 0.3:(s'=1) + 0.7:(s'=2);
  [] s=1 -> 0.001:(s'=3) + 0.999:true;
endmodule
"""

# Two closed classes, entered with 1/4 and 3/4, in which `on` holds for 1/3 and 1/2 of the time.
TWO_CLASSES = """dtmc
module classes
  c : [0..2];
  on : bool;
  [] c=0 -> 0.01:(c'=1) + 0.03:(c'=2) + 0.96:true;
  [] c>0 & !on -> 0.1*c:(on'=true) + 1-0.1*c:true;
  [] c>0 & on -> 0.2:(on'=false) + 0.8:true;
endmodule
"""


@dataclass(frozen=True)
class Case:
    """Queries that are answered together, each with its true value. A test has its true verdict instead."""

    rule: str
    model: str
    queries: dict[str, float]
    flags: str
    share_of_seeds: float = 1


def draws(operator: str = "P=?") -> dict[str, float]:
    return {f"{operator.format(p=p)} [ X x<={k} ]": p for k, p in enumerate(PROBABILITIES)}


CASES = [
    Case("samples", DRAW, draws(), "--samples 10000"),
    Case("epsilon", DRAW, draws(), "--epsilon 0.01"),
    Case("relative", DRAW, draws(), "--relative 0.9 --method monte-carlo"),
    Case("test-at-a-tie", DRAW, draws("P>={p}"), "--epsilon 0.01"),
    Case("sprt", DRAW, {"P>=0.09 [ X x<=3 ]": True, "P>=0.51 [ X x<=4 ]": False}, "--sprt 0.01"),
    Case("arithmetic", DRAW, {"P=? [ X x<=3 ] / P=? [ X x<=4 ]": 0.2}, "--epsilon 0.04"),
    Case("skewed-reward", LOTTERY, {"R=? [ C<=2 ]": 3, "R=? [ F s=4 ]": 3}, "--relative 0.25"),
    Case("skewed-reward-samples", LOTTERY, {"R=? [ C<=2 ]": 3, "R=? [ F s=4 ]": 3}, "--samples 5000"),
    Case("time-limit", SLOW_HITS, {"P=? [ F s=3 ]": 0.3}, "--epsilon 0.0001 --time-limit 0.01"),
    Case("long-run", TWO_CLASSES, {"S=? [ on ]": 1 / 12 + 3 / 8}, "--epsilon 0.005", 0.1),
]


def is_right(result: dict[str, Any], truth: float) -> bool:
    if isinstance(truth, bool):
        return result["value"] is truth
    low, high = map(float, result["interval"])
    return low <= truth <= high


def chance_of_missing(misses: int, runs: int) -> float:
    """The probability of at least this many misses, if the stated confidence holds exactly."""
    log_miss, log_hit = math.log(1 - CONFIDENCE), math.log(CONFIDENCE)
    return sum(
        math.exp(math.log(math.comb(runs, k)) + k * log_miss + (runs - k) * log_hit) for k in range(misses, runs + 1)
    )


def measure(refract: Path, case: Case, seeds: int, jobs: int) -> bool:
    """Prints a row for each query, and says whether the sound results covered."""
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(jobs) as pool:
        model = Path(folder) / "model.prism"
        model.write_text(case.model)
        queries = [word for query in case.queries for word in ("-p", query)]
        arguments = [model, *queries, *case.flags.split(), "--confidence", CONFIDENCE, "--threads", 1]
        runs = list(pool.map(lambda seed: harness.check(refract, *arguments, "--seed", seed).results, range(seeds)))
    holds = True
    for results, (query, truth) in zip(zip(*runs), case.queries.items()):
        guarantees = " or ".join(sorted({result["guarantee"] for result in results}))
        misses = [result for result in results if not is_right(result, truth)]
        paths = statistics.median(result["paths"] for result in results)
        print(
            f"| {case.rule} | `{query}` | {truth:.4g} | {guarantees} | {paths:,.0f} | {1 - len(misses) / seeds:.1%} |",
            flush=True,
        )
        holds &= chance_of_missing(sum(result["guarantee"] == "sound" for result in misses), seeds) >= 0.001
    return holds


def main() -> None:
    parser = harness.argument_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=1, help="processes to run at once")
    parser.add_argument("--rule", action="append", choices=[case.rule for case in CASES], help="all if none is given")
    options = parser.parse_args()
    print(
        f"| rule | query | truth | guarantee | median paths | covered at {CONFIDENCE:.0%} |\n|---|---|---|---|---|---|"
    )
    cases = [case for case in CASES if not options.rule or case.rule in options.rule]
    verdicts = [
        measure(options.refract, case, math.ceil(options.seeds * case.share_of_seeds), options.jobs) for case in cases
    ]
    sys.exit(0 if all(verdicts) else 1)


if __name__ == "__main__":
    main()
