"""Measures the simulator: start-up, loading, growth with the model, what each method adds to a step, curves and memory."""

import re
import tempfile
from pathlib import Path

import harness
from harness import MODELS


def ring_of(count: int) -> str:
    """The dining philosophers, with this many seats."""
    text = (MODELS / "philosophers.prism").read_text()
    first = re.sub(r"(?m)^module \w+ = .*\n", "", text).replace("seat150", f"seat{count}")
    others = (
        f"module philosopher{seat} = philosopher1 "
        f"[ seat{count}=seat{seat - 1}, seat1=seat{seat}, seat2=seat{seat % count + 1} ] endmodule\n"
        for seat in range(2, count + 1)
    )
    return first + "".join(others)


class Bench:
    """Each figure is the best of several runs on one thread."""

    def __init__(self, refract: Path, repeats: int) -> None:
        self.refract, self.repeats = refract, repeats
        self.peak_bytes = 0

    def runs(self, *arguments: object) -> list[harness.Run]:
        runs = [harness.check(self.refract, *arguments, "--threads", 1, "--seed", 1) for _ in range(self.repeats)]
        self.peak_bytes = max(self.peak_bytes, *(run.peak_bytes for run in runs))
        return runs

    def milliseconds(self, *arguments: object) -> float:
        """Of the whole process."""
        return 1e3 * min(run.wall_seconds for run in self.runs(*arguments))

    def step_nanoseconds(self, *arguments: object) -> float:
        return min(1e9 * float(run.result["seconds"] / run.result["steps"]) for run in self.runs(*arguments))


def start_up(bench: Bench) -> None:
    small = bench.milliseconds(MODELS / "first.prism", "-p", 'P=? [ F "arrived" ]')
    large = bench.milliseconds(MODELS / "philosophers.prism", "-c", "laziness=0", "-p", "P=? [ X true ]", "--samples", 1)
    print(f"start-up: {small:.1f} ms to answer first.prism, {large:.1f} ms to load 150 philosophers")


def growth(bench: Bench, scratch: Path) -> None:
    for count in (15, 150, 1500):
        model = scratch / f"ring{count}.prism"
        model.write_text(ring_of(count))
        query = ("-c", "laziness=0", "-p", "P=? [ F<=3000 seat1>LEAVING ]", "--samples", 20_000)
        print(f"growth: {count} philosophers, {bench.step_nanoseconds(model, *query):.1f} ns a step")


def loading(bench: Bench, scratch: Path) -> None:
    for megabytes in (1, 10):
        count = 18_000 * megabytes
        commands = (f"[] s={s:6} -> 0.5 : (s'={s + 1:6}) + 0.5 : (s'=0);".ljust(55) + "\n" for s in range(count))
        model = scratch / "chain.prism"
        model.write_text(f"dtmc module m s : [0..{count}];\n{''.join(commands)}endmodule\n")
        seconds = min(harness.measure(bench.refract, "info", model).wall_seconds for _ in range(bench.repeats))
        print(f"loading: {model.stat().st_size / 1e6:.0f} MB in {seconds:.2f} s")


def methods(bench: Bench, scratch: Path) -> None:
    """Both sides of each pair run paths of the same length."""
    virus = (MODELS / "virus.prism", "-c", "infect=0.01,detect=0.5")
    tandem, kept = (MODELS / "tandem.prism",), scratch / "scheduler"
    search = ("-p", 'R{"attacks"}max=? [ C<=20 ]', "--search", "sample", "--budget", 1000, "--save-scheduler", kept)
    bench.step_nanoseconds(*virus, *search)
    steps, uniform = ("-p", "P=? [ G<=300 true ]"), ("--search", "uniform")
    time, biased = ("-p", "P=? [ G<=100 true ]"), ("--method", "importance-sampling", "--bias")
    pairs = {
        "reward, virus": ((*virus, *steps, *uniform), (*virus, "-p", 'R{"attacks"}=? [ C<=300 ]', *uniform)),
        "reward, tandem": ((*tandem, *time), (*tandem, "-p", "R=? [ C<=100 ]")),
        "hashed scheduler, virus": ((*virus, *steps, *uniform), (*virus, *steps, "--scheduler", kept)),
        "likelihood ratio, virus": ((*virus, *steps, *uniform), (*virus, *steps, *uniform, *biased, "infect=0.0101")),
        "likelihood ratio, tandem": ((*tandem, *time), (*tandem, *time, *biased, "arrival_rate=1.01")),
    }
    for name, sides in pairs.items():
        plain, loaded = (bench.step_nanoseconds(*side, "--samples", 100_000) for side in sides)
        print(f"{name}: {loaded:.1f} ns a step, {loaded / plain:.2f} times a plain one")


def curves(bench: Bench) -> None:
    for query, last in (('P=? [ F<=T "crowded" ]', 1000), ("R=? [ C<=T ]", 1000), ("R=? [ C<=T ]", 100)):
        arguments = (MODELS / "tandem.prism", MODELS / "tandem.props", "-p", query, "--samples", 20_000, "-c")
        points = f"T={last // 100}:{last // 100}:{last}"
        ratio = bench.milliseconds(*arguments, points) / bench.milliseconds(*arguments, f"T={last}")
        print(f"curve: 100 points of {query} up to {last} cost {ratio:.2f} times the last")


def main() -> None:
    parser = harness.argument_parser(__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    bench = Bench(options.refract, options.repeats)
    with tempfile.TemporaryDirectory() as scratch:
        start_up(bench)
        loading(bench, Path(scratch))
        growth(bench, Path(scratch))
        methods(bench, Path(scratch))
        curves(bench)
    print(f"memory: at most {bench.peak_bytes / 1e6:.0f} MB in any of these runs")


if __name__ == "__main__":
    main()
