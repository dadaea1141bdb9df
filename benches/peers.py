"""Times Refract beside other simulators, on one thread, in nanoseconds a step.

Each tool runs ever more paths until a run takes a few seconds longer than a run of ten did. The difference between the
two leaves start-up out. A path's steps are as Refract counts them.
"""

import math
import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import harness
from harness import MODELS

FEW_PATHS = 10


@dataclass(frozen=True)
class Workload:
    model: str
    query: str
    constants: str = ""

    @property
    def path(self) -> Path:
        return MODELS / f"{self.model}.prism"

    def given(self, switch: str) -> list[str]:
        return [switch, self.constants] if self.constants else []


WORKLOADS = [
    Workload("herman-21", 'P=? [ F<=50 "stable" ]'),
    Workload("philosophers", 'P=? [ F<=1500 "first_eats" ]', "laziness=0"),
    Workload("tandem", 'P=? [ F<=1000 "crowded" ]'),
    Workload("chemical", "P=? [ F<=1 d>=380 ]"),
    Workload("repair", 'P=? [ F<=10000 "failure" ]'),
]

# From a workload and a number of paths: the run, and the estimate if there is one.
Tool = Callable[[Workload, int], tuple[harness.Run, float | None]]


def printed(run: harness.Run, pattern: str) -> tuple[harness.Run, float | None]:
    found = re.search(pattern + r"([-+.\deE]+)", run.output)
    return run, float(found[1]) if found else None


def check(binary: Path, workload: Workload, paths: int) -> harness.Run:
    options = ("--samples", paths, "--threads", 1, *workload.given("-c"))
    return harness.check(binary, workload.path, "-p", workload.query, *options)


def refract(binary: Path, workload: Workload, paths: int) -> tuple[harness.Run, float | None]:
    run = check(binary, workload, paths)
    return run, run.result["value"]


def prism(binary: Path, workload: Workload, paths: int) -> tuple[harness.Run, float | None]:
    options = ("-sim", "-simsamples", paths, "-simpathlen", 1_000_000, *workload.given("-const"))
    return printed(harness.measure(binary, workload.path, "-pf", workload.query, *options), "Result: ")


def ymer(binary: Path, workload: Workload, paths: int) -> tuple[harness.Run, float | None]:
    with tempfile.NamedTemporaryFile("w") as queries:
        print(f"{workload.query};", file=queries, flush=True)
        run = harness.measure(binary, "-N", paths, *workload.given("-c"), workload.path, queries.name)
    return printed(run, r"\] = ")


def time_a_path(tool: Tool, workload: Workload, seconds: float, expected: float) -> float | str:
    """Seconds for each path, or what went wrong."""
    base, paths = tool(workload, FEW_PATHS)[0].wall_seconds, 10 * FEW_PATHS
    while True:
        run, value = tool(workload, paths)
        if value is None:
            return "fails"
        extra = run.wall_seconds - base
        if extra >= max(seconds, base):
            spread = math.sqrt(expected * (1 - expected) / min(paths, 100_000))
            return extra / (paths - FEW_PATHS) if abs(value - expected) <= 6 * spread + 3 / paths else "disagrees"
        paths = round(paths * min(20, 1.3 * max(seconds, base) / max(extra, 1e-3)))


def main() -> None:
    parser = harness.argument_parser(__doc__)
    parser.add_argument("--prism", type=Path, help="PRISM's bin/prism")
    parser.add_argument("--ymer", type=Path, help="Ymer's binary")
    parser.add_argument("--seconds", type=float, default=3, help="how long a timed run lasts at least")
    options = parser.parse_args()
    given = [("Refract", refract, options.refract), ("PRISM", prism, options.prism), ("Ymer", ymer, options.ymer)]
    tools = {name: partial(tool, binary) for name, tool, binary in given if binary}
    print(f"| model | query | steps a path | {' | '.join(tools)} |\n|{'---|' * (3 + len(tools))}")
    for workload in WORKLOADS:
        reference = check(options.refract, workload, 100_000).result
        steps = reference["steps"] / reference["paths"]
        times = [time_a_path(tool, workload, options.seconds, reference["value"]) for tool in tools.values()]
        cells = [time if isinstance(time, str) else f"{float(f'{1e9 * time / steps:.2g}'):,g}" for time in times]
        print(f"| {workload.model} | `{workload.query}` | {steps:,.0f} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
