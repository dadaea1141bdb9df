"""The exact engine beside Storm's sparse engine: CPU time and peak memory, from source text to value.

    benches/exact.py FOLDER

FOLDER is the `benchmarks` folder of the Quantitative Verification Benchmark Set (https://qcomp.org/benchmarks/).
Storm comes from `pip install stormpy` (version 2). It runs with its defaults, which are sound solvers.
What importing stormpy costs is measured, and taken off Storm's figures.
"""

import math
import statistics
import sys
from dataclasses import dataclass
from pathlib import Path

import harness


@dataclass(frozen=True)
class Case:
    model: str
    constants: str
    query: str


GATHERING = "mdp/resource-gathering/resource-gathering.pm"
GATHERING_CONSTANTS = "B=1300,GOLD_TO_COLLECT=100,GEM_TO_COLLECT=100"

CASES = [
    Case("dtmc/crowds/crowds.prism", "TotalRuns=5,CrowdSize=15", "P=? [ F observe0>1 ]"),
    Case("dtmc/nand/nand.prism", "N=40,K=1", "P=? [ F s=4 & z/N<0.1 ]"),
    Case("ctmc/cluster/cluster.prism", "N=64", 'S=? [ "premium" ]'),
    Case("mdp/csma/csma.3-4.prism", "", 'R{"time"}max=? [ F "all_delivered" ]'),
    Case("mdp/consensus/consensus.6.prism", "K=2", 'Pmin=? [ F "finished" & "all_coins_equal_1" ]'),
    Case(GATHERING, GATHERING_CONSTANTS, 'R{"rew_gold"}max=? [ C<=1300 ]'),
    Case(GATHERING, GATHERING_CONSTANTS, 'Pmax=? [ F<=1300 "success" ]'),
    Case(GATHERING, GATHERING_CONSTANTS, 'Tmin=? [ F "success" ]'),
]

STORM = """
import sys
import stormpy
path, constants, query = sys.argv[1:]
program = stormpy.parse_prism_program(path, prism_compatibility=True)
program, properties = stormpy.instantiate_constants(program, constants, stormpy.parse_properties(query, program))
model = stormpy.build_model(program, properties)
result = stormpy.model_checking(model, properties[0], only_initial_states=True)
print(float(result[model.initial_states[0]]))
"""


def run_python(*arguments: object) -> harness.Run:
    run = harness.measure(sys.executable, "-c", *arguments)
    if run.status:
        sys.exit(f"Storm failed: {run.errors}")
    return run


def main() -> None:
    parser = harness.argument_parser(__doc__)
    parser.add_argument("folder", type=Path, help="the QVBS models")
    options = parser.parse_args()

    idle = run_python("import stormpy")
    times, memories = [], []
    print("| model | states | Refract, s | Storm, s | Refract, MB | Storm, MB | Refract's value | Storm's value |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for case in CASES:
        model = options.folder / case.model
        constants = ["-c", case.constants] if case.constants else []
        ours = harness.check(options.refract, model, "-p", case.query, *constants, "--method", "exact", "--threads", "1")
        storm = run_python(STORM, model, case.constants, case.query)
        seconds, peak = storm.cpu_seconds - idle.cpu_seconds, storm.peak_bytes - idle.peak_bytes
        value, storms_value = ours.result["value"], float(storm.output.split()[-1])
        if not math.isclose(value, storms_value, rel_tol=1e-2):
            sys.exit(f"{case.model}: Refract gives {value}, and Storm {storms_value}")
        times.append(ours.cpu_seconds / seconds)
        memories.append(ours.peak_bytes / peak)
        print(
            f"| {model.stem} | {ours.result['states']:,} | {ours.cpu_seconds:.1f} | {seconds:.1f} "
            f"| {ours.peak_bytes / 1e6:.0f} | {peak / 1e6:.0f} | {value:.7g} | {storms_value:.7g} |",
            flush=True,
        )
    time, memory = statistics.geometric_mean(times), statistics.geometric_mean(memories)
    print(f"\nIn the geometric mean, Refract takes {time:.2f} of Storm's time and {memory:.2f} of its memory.")


if __name__ == "__main__":
    main()
