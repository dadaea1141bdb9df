"""Measures two MPI ranks of one thread against one, and what a block's messages cost rank 0.

Needs Linux, Open MPI, two idle cores and a binary built with `--features mpi`. Prints the table of docs/cluster.md, and
fails if the median speed-up on a workload is below the target.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from harness import MODELS, argument_parser, check

TARGET = 1.8
# The size that blocks grow to in a long estimate.
BLOCK_PATHS = 4096
WORKLOADS = {
    "`first`": [MODELS / "first.prism", "-p", 'P=? [ F "arrived" ]'],
    "`tandem`, T=100": [MODELS / "tandem.prism", "-p", 'P=? [ F<=100 "crowded" ]'],
    "`tandem`, T=1000": [MODELS / "tandem.prism", "-p", 'R{"customers"}=? [ C<=1000 ]'],
}
MPIRUN = ["mpirun", "-n", "2", "--oversubscribe", "--bind-to", "none", "--mca", "oob_tcp_if_include", "lo"]
MPIRUN += ["--mca", "btl", "self,vader"] + ["--allow-run-as-root"] * (os.geteuid() == 0)
# Leaves each rank's process number in the folder that is its first argument.
NOTE_PROCESS = ["sh", "-c", 'echo $$ > "$0/$OMPI_COMM_WORLD_RANK"; exec "$@"']


@dataclass(frozen=True)
class Usage:
    """CPU seconds of a rank's threads."""

    working: float
    messaging: float

    def __sub__(self, earlier: "Usage") -> "Usage":
        return Usage(self.working - earlier.working, self.messaging - earlier.messaging)


@dataclass(frozen=True)
class Trial:
    """One estimate by one process, and again by two ranks."""

    speed_up: float
    launch_seconds: float
    block_seconds: float
    message_seconds: float


def usage(note: Path) -> Usage:
    """All but the workers count as messaging: MPI's calls, idle polls, and merging the other rank's results."""
    working = messaging = 0.0
    for thread in Path("/proc", note.read_text().strip(), "task").iterdir():
        seconds = int((thread / "schedstat").read_text().split()[0]) / 1e9
        if (thread / "comm").read_text().strip() == "worker":
            working += seconds
        else:
            messaging += seconds
    return Usage(working, messaging)


def trial(refract: Path, arguments: list[object], paths: int) -> Trial:
    arguments = [*arguments, "--samples", paths, "--seed", 1, "--threads", 1]
    alone = check(refract, *arguments)
    with tempfile.TemporaryDirectory() as folder:
        command = [*MPIRUN, *NOTE_PROCESS, folder, refract, "check", *arguments, "--format", "json"]
        start = time.perf_counter()
        with subprocess.Popen([str(word) for word in command], stdout=subprocess.PIPE, text=True) as ranks:
            assert ranks.stdout
            # The report begins when the work does. Look twice before the two ranks can be done.
            output, looks = ranks.stdout.read(1), []
            for share in (0.05, 0.3):
                time.sleep(share * alone.result["seconds"])
                looks.append([usage(Path(folder, str(rank))) for rank in (0, 1)])
            output += ranks.stdout.read()
        wall_seconds = time.perf_counter() - start
    (together,) = json.loads(output)["results"]
    if together | {"seconds": 0} != alone.result | {"seconds": 0}:
        raise RuntimeError(f"two ranks found {together}, and one process {alone.result}")
    leader, follower = (after - before for before, after in zip(*looks))
    block_seconds = alone.cpu_seconds * BLOCK_PATHS / paths
    return Trial(
        speed_up=alone.result["seconds"] / together["seconds"],
        launch_seconds=wall_seconds - together["seconds"],
        block_seconds=block_seconds,
        message_seconds=leader.messaging / (follower.working / block_seconds),
    )


def main() -> int:
    parser = argument_parser(__doc__)
    parser.add_argument("--seconds", type=float, default=8, help="of an estimate by one process")
    parser.add_argument("--repeat", type=int, default=3, help="trials, of which the median is shown")
    options = parser.parse_args()
    print("| workload | speed-up | launch | a block | its messages | limit on ranks (calculated) |")
    print("|---|---|---|---|---|---|")
    is_met = True
    for name, workload in WORKLOADS.items():
        arguments: list[object] = list(workload)
        pilot = check(options.refract, *arguments, "--samples", 10**15, "--threads", 1, "--time-limit", 1).result
        paths = int(pilot["paths"] * options.seconds / pilot["seconds"])
        trials = [trial(options.refract, arguments, paths) for _ in range(options.repeat)]
        speed_up = statistics.median(each.speed_up for each in trials)
        launch = statistics.median(each.launch_seconds for each in trials)
        block = statistics.median(each.block_seconds for each in trials)
        messages = statistics.median(each.message_seconds for each in trials)
        costs = f"{block * 1e6:,.0f} µs | {messages * 1e6:,.1f} µs | {block / messages:,.0f}"
        print(f"| {name} | {speed_up:.2f} | {launch:.2f} s | {costs} |", flush=True)
        is_met &= speed_up >= TARGET
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())
