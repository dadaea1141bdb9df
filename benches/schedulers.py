#!/usr/bin/env python3
"""Compares uniform, sampled, learned and exact values on the example MDPs, and plots gossip's path length.

Prints a Markdown table. Exits with status 1 if a learned value is more than 1% from the exact one.
"""

import sys
from dataclasses import dataclass
from pathlib import Path

import harness

WAYS = {
    "uniform": ["--search", "uniform"],
    "sampled": ["--search", "sample"],
    "learned": ["--search", "learn"],
    "exact": ["--method", "exact", "--max-states", "2000000"],
}
COLOURS = {"uniform": "#777777", "sampled": "#d55e00", "learned": "#0072b2", "exact": "#000000"}
STEPS = range(25, 201, 25)


@dataclass(frozen=True)
class Case:
    model: str
    name: str
    constants: str = ""


@dataclass(frozen=True)
class Measured:
    value: float
    cpu_seconds: float


CASES = [
    Case("gossip", "rounds_min"),
    Case("gossip", "rounds_max"),
    Case("gossip", "path_min", "T=200"),
    Case("gossip", "path_max", "T=200"),
    Case("virus", "attacks_min", "infect=0.5,detect=0.95"),
    Case("virus", "attacks_max", "infect=0.5,detect=0.95"),
    Case("israeli-jalfon-placed", "steps_max", "k=6,spread=true"),
    Case("choice-2", "together_min", "T=10"),
    Case("choice", "steps_min"),
]


class Bench:
    def __init__(self, refract: Path) -> None:
        self.refract = refract
        self.known: dict[tuple[Case, str], Measured | None] = {}

    def measure(self, case: Case, way: str) -> Measured | None:
        """`None` if the model is too large for the exact engine."""
        if (case, way) not in self.known:
            files = [harness.MODELS / f"{case.model}.{kind}" for kind in ("prism", "props")]
            constants = ["-c", case.constants] if case.constants else []
            width = [] if way == "exact" else ["--relative", 0.003, "--method", "monte-carlo", "--seed", 1]
            run = harness.check(self.refract, *files, "--select", case.name, *constants, *WAYS[way], *width)
            too_large = way == "exact" and "error" in run.results[0]
            self.known[case, way] = None if too_large else Measured(float(run.result["value"]), run.cpu_seconds)
        return self.known[case, way]

    def row(self, case: Case) -> str:
        cells = [f"`{case.model}`", f"`{case.name}` {case.constants}".strip()]
        for way in WAYS:
            found = self.measure(case, way)
            cells.append(f"{found.value:.4g} ({found.cpu_seconds:.1f} s)" if found else "too large")
        return f"| {' | '.join(cells)} |"

    def misses(self) -> list[Case]:
        pairs = [
            (case, found, self.known[case, "exact"]) for (case, way), found in self.known.items() if way == "learned"
        ]
        return [case for case, found, exact in pairs if found and exact and abs(found.value / exact.value - 1) > 0.01]


def gossip_plot(bench: Bench) -> str:
    """An SVG picture: lines for exact and uniform values, and marks for those found by search."""

    def x_of(step: int) -> float:
        return 60 + 2.6 * step

    def y_of(length: float) -> float:
        return 20 + 150 * (4.05 - length)

    def text(x: float, y: float, words: object, anchor: str = "middle", colour: str = "#000000") -> str:
        return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" fill="{colour}">{words}</text>'

    parts = ['<rect width="600" height="390" fill="#ffffff"/>', text(330, 380, "step")]
    parts.append('<text transform="translate(18 180) rotate(-90)" text-anchor="middle">longest path</text>')
    for length in (2.0, 2.5, 3.0, 3.5, 4.0):
        parts.append(f'<path d="M60 {y_of(length):.1f}H585" stroke="#e0e0e0"/>')
        parts.append(text(52, y_of(length) + 4, length, "end"))
    parts += [text(x_of(step), 355, step) for step in STEPS]
    for line, way in enumerate(WAYS):
        colour = COLOURS[way]
        parts.append(text(75, 255 + 18 * line, way, "start", colour))
        for name in ["path_max"] if way == "uniform" else ["path_min", "path_max"]:
            found = [(step, bench.measure(Case("gossip", name, f"T={step}"), way)) for step in STEPS]
            points = [(x_of(step), y_of(measured.value)) for step, measured in found if measured]
            if way in ("exact", "uniform"):
                corners = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
                parts.append(f'<polyline points="{corners}" fill="none" stroke="{colour}"/>')
            else:
                style = f'r="5" fill="none" stroke="{colour}"' if way == "learned" else f'r="3" fill="{colour}"'
                parts += [f'<circle cx="{x:.1f}" cy="{y:.1f}" {style}/>' for x, y in points]
    head = '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 600 390" font-family="sans-serif" font-size="13">'
    return "\n".join([head, *parts, "</svg>\n"])


def main() -> None:
    parser = harness.argument_parser(__doc__)
    parser.add_argument("--plot", type=Path, help="where to write the SVG picture")
    options = parser.parse_args()
    bench = Bench(options.refract)
    print(f"| model | query | {' | '.join(WAYS)} |\n|{'---|' * (2 + len(WAYS))}")
    for case in CASES:
        print(bench.row(case), flush=True)
    if options.plot:
        options.plot.write_text(gossip_plot(bench))
    if misses := bench.misses():
        sys.exit(f"more than 1% from the optimum: {misses}")


if __name__ == "__main__":
    main()
