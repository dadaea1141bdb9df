"""Planning models of more than 1e9 states whose optimum is known.

Each has many members that fall into a few classes, and members of one class are exchangeable. So the model that only
counts the members of each class at each level has the same optimum, and is small enough for the exact engine.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

# A probability, the member's next level, and assignments to the shared variables.
Outcome = tuple[str | float, int, str]


@dataclass(frozen=True)
class Move:
    """Something that the scheduler can do to a member of one class at one level."""

    name: str
    kind: int
    level: int
    guard: str
    outcomes: list[Outcome]
    reward: str | float = 0


@dataclass(frozen=True)
class Chance:
    """A step without a choice, in which at most one member changes."""

    guard: str
    # For a member's class and level. What is left of the probability goes to `otherwise`.
    outcomes: Callable[[int, int], list[Outcome]]
    otherwise: str


@dataclass(frozen=True)
class Population:
    name: str
    about: str
    query: str
    sizes: list[int]
    levels: int
    first_level: int
    # Declarations and commands of the shared variables.
    shared: list[str]
    moves: list[Move]
    chance: Chance | None = None
    rewards: list[str] = field(default_factory=list)
    # Formulas that count the members at some levels.
    counts: dict[str, list[int]] = field(default_factory=dict)

    def members(self) -> list[tuple[str, int]]:
        """Each one's variable and class. The classes are interleaved, so that their order gives no hint."""
        places = sorted((rank, kind) for kind, size in enumerate(self.sizes) for rank in range(size))
        return [(f"x{index}", kind) for index, (_, kind) in enumerate(places)]

    def text(self, lumped: bool) -> str:
        """The model in the PRISM language, with a variable for each member, or else for each class and level."""
        cells = [(kind, level) for kind in range(len(self.sizes)) for level in range(self.levels)]
        holders = [(f"n{kind}_", kind) for kind in range(len(self.sizes))] if lumped else self.members()

        def count(holder: str, level: int) -> str:
            return f"{holder}{level}" if lumped else f"({holder}={level} ? 1 : 0)"

        def update(holder: str, old: int, new: int, shared: str) -> str:
            counted = f"({holder}{old}'={holder}{old}-1) & ({holder}{new}'={holder}{new}+1)"
            own = "" if old == new else counted if lumped else f"({holder}'={new})"
            return " & ".join(part for part in (own, shared) if part) or "true"

        lines = [f"// {self.about}", "mdp"]
        for name, levels in self.counts.items():
            lines.append(f"formula {name} = {' + '.join(count(x, level) for x, _ in holders for level in levels)};")
        lines.append(f"module {self.name}")
        for kind, level in cells if lumped else []:
            size = self.sizes[kind]
            lines.append(f"  n{kind}_{level} : [0..{size}] init {size if level == self.first_level else 0};")
        lines += [] if lumped else [f"  {x} : [0..{self.levels - 1}] init {self.first_level};" for x, _ in holders]
        lines += [f"  {line}" for line in self.shared]
        rewards = list(self.rewards)
        for holder, move in ((x, move) for x, kind in holders for move in self.moves if move.kind == kind):
            here = f"{holder}{move.level}>0" if lumped else f"{holder}={move.level}"
            branches = [f"{p} : {update(holder, move.level, new, shared)}" for p, new, shared in move.outcomes]
            action = f"{move.name}_{holder}{move.level if lumped else ''}"
            lines.append(f"  [{action}] {here} & {move.guard} -> {' + '.join(branches)};")
            rewards += [f"[{action}] {here} : {move.reward};"] if move.reward else []
        if chance := self.chance:
            changes = [
                (f"{count(holder, level)}*{p}", update(holder, level, new, shared))
                for holder, kind in holders
                for level in range(self.levels)
                for p, new, shared in chance.outcomes(kind, level)
            ]
            changes.append((f"1 - {' - '.join(p for p, _ in changes)}", chance.otherwise))
            lines.append(f"  [] {chance.guard} -> " + "\n    + ".join(f"{p} : {to}" for p, to in changes) + ";")
        lines.append("endmodule")
        lines += ["rewards", *(f"  {line}" for line in rewards), "endrewards"] if rewards else []
        return "\n".join(lines) + "\n"


def coaches() -> Population:
    fares = {1: 10, 2: 26, 3: 48}
    return Population(
        "coaches",
        "Parties of one to three ask for seats together in one of 14 coaches. Larger ones pay more for each seat.",
        "Rmax=? [ C<=120 ]",
        [14],
        levels=6,
        first_level=5,
        shared=[
            "party : [0..3];",
            "[] party=0 -> 0.5 : (party'=1) + 0.3 : (party'=2) + 0.2 : (party'=3);",
            "[refuse] party>0 -> (party'=0);",
        ],
        moves=[
            Move(f"seat{size}", 0, free, f"party={size}", [(1, free - size, "(party'=0)")], fare)
            for size, fare in fares.items()
            for free in range(size, 6)
        ],
    )


def quotes() -> Population:
    offers = [(0.4, {50: 0.5, 60: 0.5}), (2, {20: 0.08, 40: 0.22, 80: 0.7}), (1, {30: 0.07, 45: 0.3, 70: 0.63})]
    return Population(
        "quotes",
        "A buyer pays for quotes from 33 suppliers, one at a time, and may take the best so far whenever she likes.",
        "Rmin=? [ F bought ]",
        [11, 11, 11],
        levels=2,
        first_level=0,
        shared=["best : [0..90] init 90;", "bought : bool;", "[buy] !bought -> (bought'=true);"],
        moves=[
            Move("ask", kind, 0, "!bought", [(p, 1, f"(best'=min(best, {price}))") for price, p in prices.items()], fee)
            for kind, (fee, prices) in enumerate(offers)
        ],
        rewards=["[buy] true : best;"],
    )


def diagnosis() -> Population:
    tests = [(0.85, 4), (0.5, 3), (0.2, 5)]
    return Population(
        "diagnosis",
        "A system works if 18 of its 33 parts do. Parts are tested, at unlike costs, until it is known whether it works.",
        "Rmin=? [ F good=18 | bad=16 ]",
        [11, 11, 11],
        levels=2,
        first_level=0,
        shared=["good : [0..18];", "bad : [0..16];"],
        moves=[
            Move("test", kind, 0, "good<18 & bad<16", [(p, 1, "(good'=good+1)"), (f"1-{p}", 1, "(bad'=bad+1)")], cost)
            for kind, (p, cost) in enumerate(tests)
        ],
    )


def knapsack() -> Population:
    items = [(11, {1: 0.6, 9: 0.4}), (7, {3: 1.0}), (2, {1: 0.9, 2: 0.1})]

    def pack(kind: int, value: int, sizes: dict[int, float]) -> Move:
        outcomes: list[Outcome] = [(p, 1, f"(room'=max(-1, room-{size}))") for size, p in sizes.items()]
        return Move("pack", kind, 0, "open & room>=0", outcomes, value)

    return Population(
        "knapsack",
        "The size of each of 33 items shows only when it is packed. Overfilling the hold costs a fine.",
        "Rmax=? [ F !open ]",
        [11, 11, 11],
        levels=2,
        first_level=0,
        shared=["room : [-1..50] init 50;", "open : bool init true;", "[close] open -> (open'=false);"],
        moves=[pack(kind, *item) for kind, item in enumerate(items)],
        rewards=["[close] room>=0 : 40;"],
    )


def fires() -> Population:
    def drop(what: str, level: int, p: float, new: int) -> Move:
        spend = f"({what}'={what}-1) & (wind'=true)"
        return Move(what, 0, level, f"!wind & {what}>0", [(p, new, spend), (f"1-{p}", level, spend)])

    return Population(
        "fires",
        "Sixteen fires grow between drops. Water takes one down a level; the scarce foam puts it out.",
        "Pmax=? [ F out=16 ]",
        [16],
        levels=4,
        first_level=1,
        shared=["water : [0..24] init 24;", "foam : [0..4] init 4;", "wind : bool;"],
        moves=[
            move for level in (1, 2, 3) for move in (drop("water", level, 0.8, level - 1), drop("foam", level, 0.7, 0))
        ],
        chance=Chance(
            "wind", lambda _, level: [(0.05, level + 1, "(wind'=false)")] * (level in (1, 2)), "(wind'=false)"
        ),
        counts={"out": [0]},
    )


def pumps() -> Population:
    def ageing(kind: int, level: int) -> list[Outcome]:
        rates = [f"{[0.012, 0.02][kind]}", f"{[0.012, 0.005][kind]}*(1+0.25*failed)"]
        return [(rates[level], level + 1, "(running'=false)")] if level < 2 else []

    return Population(
        "pumps",
        "Of 24 pumps, worn ones fail sooner the more have failed. One crew services or repairs one pump a shift.",
        "Pmin=? [ F<=300 failed>=6 ]",
        [12, 12],
        levels=3,
        first_level=0,
        shared=["running : bool;", "[rest] !running -> (running'=true);"],
        moves=[
            Move("mend", kind, level, "!running", [(p, 0, "(running'=true)"), (f"1-{p}", level, "(running'=true)")])
            for kind in (0, 1)
            for level, p in ((1, 0.55), (2, 0.3))
        ],
        chance=Chance("running & failed<6", ageing, "(running'=false)"),
        counts={"failed": [2]},
    )


def cache() -> Population:
    pages = [(0.045, 1), (0.03, 3), (0.015, 4), (0.008, 16)]
    return Population(
        "cache",
        "A cache holds 12 of 40 pages, which differ in how often they are asked for and in what a miss costs.",
        "Rmin=? [ C<=300 ]",
        [10, 10, 10, 10],
        levels=2,
        first_level=0,
        shared=["cost : [0..16];"],
        moves=[Move("evict", kind, 1, "held>12", [(1, 0, "(cost'=0)")]) for kind in range(4)],
        chance=Chance(
            "held<=12",
            lambda kind, level: [(pages[kind][0], 1, f"(cost'={pages[kind][1]})")] * (level == 0),
            "(cost'=0)",
        ),
        rewards=["true : cost;"],
        counts={"held": [1]},
    )


def flow_shop() -> Population:
    speeds = [(0.15, 0.6), (0.7, 0.12), (0.3, 0.3)]
    return Population(
        "flow_shop",
        "Each of 21 jobs is cut and then welded. Both machines may switch jobs at any time. When are all done?",
        "Tmin=? [ F done=21 ]",
        [7, 7, 7],
        levels=3,
        first_level=0,
        shared=["welding : bool;", "[idle] true -> (welding'=!welding);"],
        moves=[
            Move(
                "work",
                kind,
                level,
                guard,
                [(p, level + 1, "(welding'=!welding)"), (f"1-{p}", level, "(welding'=!welding)")],
            )
            for kind, both in enumerate(speeds)
            for level, (guard, p) in enumerate(zip(("!welding", "welding"), both, strict=True))
        ],
        counts={"done": [2]},
    )


POPULATIONS = [coaches(), quotes(), diagnosis(), knapsack(), fires(), pumps(), cache(), flow_shop()]
