#!/usr/bin/env python3
"""Compares uniform, sampled and learned values with the optimum, on planning models of more than 1e9 states.

Prints a Markdown table, and plots how far the learned value falls short against the time limit. Each run has one
thread, and all take about three minutes. The optimum is the exact value of an equivalent model that counts members.
"""

import math
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import harness
from schedulers_models import POPULATIONS, Population

LIMITS = [1, 3, 10]
SAMPLING_LIMIT = 3
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999"]
# The plot's range, in percent.
LEAST, MOST = 0.1, 100.0


@dataclass(frozen=True)
class Measured:
    value: float
    half_width: float

    def __str__(self) -> str:
        return "too few hits" if math.isnan(self.value) else f"{self.value:.4g}"


@dataclass(frozen=True)
class Row:
    population: Population
    uniform: Measured
    sampled: Measured
    learned: list[Measured]
    optimum: float

    def shortfall(self, measured: Measured) -> float:
        """In percent of the optimum. Noise can make it negative."""
        sign = 1 if "max" in self.population.query else -1
        return 100 * sign * (self.optimum - measured.value) / self.optimum

    def __str__(self) -> str:
        population, last = self.population, self.learned[-1]
        valuations = f"{population.levels ** sum(population.sizes):.0e}".replace("+0", "").replace("+", "")
        query = population.query.replace("|", "\\|")
        short = f"{self.shortfall(last):.1f}% ± {100 * last.half_width / self.optimum:.1f}"
        short = "" if math.isnan(last.value) else short
        cells = [f"`{population.name}`", valuations, f"`{query}`", self.uniform, self.sampled, last]
        return f"| {' | '.join(map(str, [*cells, f'{self.optimum:.4g}', short]))} |"


def measure(refract: Path, population: Population, folder: Path, seed: int) -> Row:
    full, lumped = folder / "full.prism", folder / "lumped.prism"
    full.write_text(population.text(lumped=False))
    lumped.write_text(population.text(lumped=True))

    def search(way: str, seconds: int) -> Measured:
        options = ["--search", way, "--time-limit", seconds, "--relative", 0.002, "--threads", 1, "--seed", seed]
        result = harness.check(refract, full, "-p", population.query, "--max-states", 1, *options).result
        low, high = (float(end) for end in result["interval"])
        # An interval wider than its value says next to nothing of a rare probability.
        value, half_width = float(result["value"] or 0), (high - low) / 2
        return Measured(math.nan if half_width > value else value, half_width)

    optimum = float(harness.check(refract, lumped, "-p", population.query, "--method", "exact").result["value"])
    learned = [search("learn", seconds) for seconds in LIMITS]
    return Row(population, search("uniform", 1), search("sample", SAMPLING_LIMIT), learned, optimum)


def plot(rows: list[Row]) -> str:
    """An SVG picture, with both axes logarithmic."""

    def x_of(seconds: float) -> float:
        return 70 + 410 * math.log(seconds / LIMITS[0]) / math.log(LIMITS[-1] / LIMITS[0])

    def y_of(percent: float) -> float:
        return 320 - 300 * math.log(min(max(percent, LEAST), MOST) / LEAST) / math.log(MOST / LEAST)

    def text(x: float, y: float, words: object, anchor: str = "middle", colour: str = "#000000") -> str:
        return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" fill="{colour}">{words}</text>'

    parts = ['<rect width="600" height="375" fill="#ffffff"/>', text(275, 365, "time limit in seconds, on one core")]
    parts.append('<text transform="translate(14 170) rotate(-90)" text-anchor="middle">short of the optimum</text>')
    for percent, label in ((LEAST, "≤0.1%"), (1, "1%"), (10, "10%"), (MOST, "≥100%")):
        parts += [
            f'<path d="M70 {y_of(percent):.1f}H480" stroke="#e0e0e0"/>',
            text(64, y_of(percent) + 4, label, "end"),
        ]
    parts += [text(x_of(seconds), 342, seconds) for seconds in LIMITS]
    for line, (row, colour) in enumerate(zip(rows, COLOURS, strict=False)):
        points = [(x_of(limit), y_of(row.shortfall(found))) for limit, found in zip(LIMITS, row.learned, strict=True)]
        corners = " ".join(f"{x:.1f},{y:.1f}" for x, y in points if not math.isnan(y))
        parts.append(f'<polyline points="{corners}" fill="none" stroke="{colour}" stroke-width="2"/>')
        parts.append(text(500, 30 + 20 * line, row.population.name, "start", colour))
    head = '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 600 375" font-family="sans-serif" font-size="13">'
    return "\n".join([head, *parts, "</svg>\n"])


def main() -> None:
    parser = harness.argument_parser(__doc__)
    parser.add_argument("--plot", type=Path, help="where to write the SVG picture")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("models", nargs="*", help="the names of some models; all by default")
    options = parser.parse_args()
    print(f"| model | valuations | query | uniform | sampled | learned | optimum | short by |\n|{'---|' * 8}")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for population in POPULATIONS:
            if population.name in options.models or not options.models:
                rows.append(measure(options.refract, population, Path(folder), options.seed))
                print(rows[-1], flush=True)
    if options.plot:
        options.plot.write_text(plot(rows), encoding="utf-8")
    if poor := [row.population.name for row in rows if row.shortfall(row.learned[-1]) > 5]:
        sys.exit(f"more than 5% short of the optimum: {', '.join(poor)}")


if __name__ == "__main__":
    main()
