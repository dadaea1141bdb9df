"""Measures two MPI ranks of one thread against one, and what a block's messages cost rank 0.

Needs Linux, Open MPI, two idle cores and a binary built with `--features mpi`. Prints the table of docs/cluster.md, and
fails if the median speed-up on a workload is below the target.
"""

import contextlib
import json
import os
import select
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from harness import MODELS, argument_parser, check

TARGET = 1.8
LOOK_SECONDS = 0.25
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
    """CPU seconds of a rank's threads, over some seconds of the clock."""

    elapsed: float
    working: float
    messaging: float

    def __sub__(self, earlier: "Usage") -> "Usage":
        return Usage(self.elapsed - earlier.elapsed, self.working - earlier.working, self.messaging - earlier.messaging)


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
    return Usage(time.perf_counter(), working, messaging)


def idle_share(refract: Path) -> float:
    """The share of a core that rank 0 spends on polling when no message comes, as it waits for its model."""
    with tempfile.TemporaryDirectory() as folder:
        command = [*MPIRUN, *NOTE_PROCESS, folder, str(refract), "info", "-"]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as ranks:
            time.sleep(3)
            before = usage(Path(folder, "0"))
            time.sleep(3)
            idle = usage(Path(folder, "0")) - before
            ranks.communicate((MODELS / "first.prism").read_bytes())
    return idle.messaging / idle.elapsed


def paths_for(refract: Path, arguments: list[object], cpu_seconds: float) -> int:
    paths = 256
    while (taken := check(refract, *arguments, "--samples", paths, "--threads", 1).cpu_seconds) < cpu_seconds / 16:
        paths *= 4
    return int(paths * cpu_seconds / taken)


def trial(refract: Path, arguments: list[object], paths: int, idle: float) -> Trial:
    arguments = [*arguments, "--samples", paths, "--seed", 1, "--threads", 1]
    alone = check(refract, *arguments)
    with tempfile.TemporaryDirectory() as folder:
        command = [*MPIRUN, *NOTE_PROCESS, folder, refract, "check", *arguments, "--format", "json"]
        start = time.perf_counter()
        with subprocess.Popen([str(word) for word in command], stdout=subprocess.PIPE) as ranks:
            assert ranks.stdout
            # The report begins when the work does, and goes on when it is done.
            output, looks = os.read(ranks.stdout.fileno(), 1 << 16), []
            while not select.select([ranks.stdout], [], [], LOOK_SECONDS)[0]:
                with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                    looks.append([usage(Path(folder, str(rank))) for rank in (0, 1)])
            output += ranks.stdout.read()
        wall_seconds = time.perf_counter() - start
    (together,) = json.loads(output)["results"]
    if together | {"seconds": 0} != alone.result | {"seconds": 0}:
        raise RuntimeError(f"two ranks found {together}, and one process {alone.result}")
    if len(looks) < 3:
        raise RuntimeError("the run was too short to measure; raise --seconds")
    # The last look may have missed threads that had ended.
    leader, follower = (after - before for before, after in zip(looks[0], looks[-2]))
    block_seconds = alone.cpu_seconds * BLOCK_PATHS / paths
    return Trial(
        speed_up=alone.result["seconds"] / together["seconds"],
        launch_seconds=wall_seconds - together["seconds"],
        block_seconds=block_seconds,
        message_seconds=(leader.messaging - idle * leader.elapsed) / (follower.working / block_seconds),
    )


def main() -> int:
    parser = argument_parser(__doc__)
    parser.add_argument("--seconds", type=float, default=8, help="CPU time of an estimate")
    parser.add_argument("--repeat", type=int, default=3, help="trials, of which the median is shown")
    options = parser.parse_args()
    idle = idle_share(options.refract)
    print(f"A rank that waits takes {idle:.1%} of a core.\n")
    print("| workload | speed-up | launch | a block | its messages | limit on ranks (calculated) |")
    print("|---|---|---|---|---|---|")
    is_met = True
    for name, workload in WORKLOADS.items():
        arguments: list[object] = list(workload)
        paths = paths_for(options.refract, arguments, options.seconds)
        trials = [trial(options.refract, arguments, paths, idle) for _ in range(options.repeat)]
        speed_up = statistics.median(each.speed_up for each in trials)
        launch = statistics.median(each.launch_seconds for each in trials)
        block = statistics.median(each.block_seconds for each in trials)
        messages = statistics.median(each.message_seconds for each in trials)
        limit = f"{messages * 1e6:,.1f} µs | {block / messages:,.0f}" if messages > 0 else "below the noise | unknown"
        print(f"| {name} | {speed_up:.2f} | {launch:.2f} s | {block * 1e6:,.0f} µs | {limit} |", flush=True)
        is_met &= speed_up >= TARGET
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())
