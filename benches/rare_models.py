"""Large models with rare events, each beside a small one that has the same value.

Parts that behave alike are written out one by one in the large model, and only counted in the small one, which the
exact engine solves. The parts are coupled: their rates depend on what the others do. Nothing tells Refract that they
are alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb


@dataclass(frozen=True)
class Case:
    name: str
    query: str
    model: str
    lumped: str


@dataclass(frozen=True)
class Group:
    """Like parts. The formula `NAME_STATE` counts those in a state. `seeded` start in the second state."""

    name: str
    size: int
    states: Sequence[str]
    # From a state, to a state, at a rate for each part.
    moves: Sequence[tuple[str, str, str]] = ()
    # An action on which each part in the first state moves to the second, with a probability.
    shock: tuple[str, str] | None = None
    seeded: int = 0

    def in_full(self) -> str:
        parts = [f"{self.name}{index}" for index in range(self.size)]
        lines = [
            f"formula {self.name}_{state} = {'+'.join(f'({part}={code}?1:0)' for part in parts)};"
            for code, state in enumerate(self.states)
        ]
        for index, part in enumerate(parts):
            lines += [f"module part_{part}", f"{part} : [0..{len(self.states) - 1}] init {int(index < self.seeded)};"]
            for old, new, rate in self.moves:
                lines.append(f"[] {part}={self.states.index(old)} -> {rate} : ({part}'={self.states.index(new)});")
            if self.shock:
                action, chance = self.shock
                lines.append(f"[{action}] {part}=0 -> {chance} : ({part}'=1) + 1-({chance}) : true;")
                lines.append(f"[{action}] {part}>0 -> true;")
            lines.append("endmodule")
        return "\n".join(lines)

    def lumped(self) -> str:
        first, *counts = (f"{self.name}_{state}" for state in self.states)

        def shift(old: str, new: str, by: int = 1) -> str:
            changes = [(old, "-"), (new, "+")]
            return " & ".join(f"({count}'={count}{sign}{by})" for count, sign in changes if count != first)

        lines = [f"formula {first} = {self.size}-{'-'.join(counts)};", f"module all_{self.name}"]
        lines += [f"{count} : [0..{self.size}] init {self.seeded if count == counts[0] else 0};" for count in counts]
        for old, new, rate in self.moves:
            source = f"{self.name}_{old}"
            lines.append(f"[] {source}>0 -> {source}*({rate}) : {shift(source, f'{self.name}_{new}')};")
        if self.shock:
            action, chance = self.shock
            for count in range(self.size + 1):
                outcomes = (
                    f"{comb(count, hit)}.0*pow({chance},{hit})*pow(1-({chance}),{count - hit}) : "
                    + shift(first, counts[0], hit)
                    for hit in range(count + 1)
                )
                lines.append(f"[{action}] {first}={count} -> {' + '.join(outcomes)};")
        return "\n".join([*lines, "endmodule"])


@dataclass(frozen=True)
class Pool:
    """A count spread over several variables. Arrivals come at `birth` in all, and each member leaves at `death`."""

    name: str
    kinds: int
    most: int
    birth: str
    death: str
    seeded: int = 0

    def module(self, variables: Sequence[str]) -> str:
        lines = [f"module pool_{self.name}"]
        lines += [f"{own} : [0..{self.most}] init {self.seeded if own == variables[0] else 0};" for own in variables]
        for rank, own in enumerate(variables, start=1):
            share = f"{rank}/{comb(len(variables) + 1, 2)}"
            lines.append(f"[] {self.name}<{self.most} -> {share}*({self.birth}) : ({own}'={own}+1);")
            lines.append(f"[] {own}>0 -> {own}*({self.death}) : ({own}'={own}-1);")
        return "\n".join([*lines, "endmodule"])

    def in_full(self) -> str:
        variables = [f"{self.name}{index}" for index in range(self.kinds)]
        return f"formula {self.name} = {'+'.join(variables)};\n{self.module(variables)}"

    def lumped(self) -> str:
        return self.module([self.name])


def case(name: str, query: str, shared: str, *parts: Group | Pool) -> Case:
    """`shared` opens both models."""
    model = "\n".join([shared, *(part.in_full() for part in parts)])
    return Case(name, f"P=? [ {query} ]", model, "\n".join([shared, *(part.lumped() for part in parts)]))


def repairable(name: str, size: int, failure: str, repair: str, seeded: int = 0) -> Group:
    return Group(name, size, ["up", "down"], [("up", "down", failure), ("down", "up", repair)], seeded=seeded)


def switch(name: str, on: str, off: str) -> str:
    return (
        f"module switch_{name} {name} : bool; "
        f"[] !{name} -> {on} : ({name}'=true); [] {name} -> {off} : ({name}'=false); endmodule "
    )


CASES = [
    # The cables that hold take the load of those that have snapped, and one crew mends them all.
    case(
        "cables",
        "F<=200 snapped>=10",
        "ctmc formula snapped = thin_down+thick_down; formula strain = pow(36/(36-0.99*snapped), 5);",
        repairable("thin", 20, "0.0012*strain", "1/snapped"),
        repairable("thick", 16, "0.0003*strain", "0.6/snapped"),
    ),
    # Valves stick unseen until they are inspected, and the inspections themselves can lapse.
    case(
        "valves",
        "F<=300 demand & valve_stuck+valve_out>=9",
        "ctmc " + switch("lapsed", "1e-6", "0.01") + switch("demand", "0.01", "2"),
        Group(
            "valve",
            24,
            ["sound", "stuck", "out"],
            [("sound", "stuck", "2e-4"), ("stuck", "out", "(lapsed ? 0 : 0.05)"), ("out", "sound", "0.4/valve_out")],
        ),
    ),
    # A protein that carries two phosphates speeds up the phosphorylation of the others.
    case(
        "kinase",
        "F<=8 site_double>=30",
        "ctmc formula kinase = 0.3+2.5*pow(site_double,2)/(400+pow(site_double,2));",
        Group(
            "site",
            44,
            ["bare", "single", "double"],
            [
                ("bare", "single", "kinase"),
                ("single", "double", "kinase"),
                ("double", "single", "1.6"),
                ("single", "bare", "1.2"),
            ],
        ),
    ),
    # Callers who find all lines busy try again, and their attempts slow the exchange down.
    case(
        "retrials",
        "caller_talking+caller_waiting>0 U caller_waiting>=14",
        "ctmc formula free = caller_talking < (degraded ? 2 : 5); " + switch("degraded", "1e-5", "0.5"),
        Group(
            "caller",
            40,
            ["idle", "talking", "waiting"],
            [
                ("idle", "talking", "(free ? 0.03 : 0)"),
                ("idle", "waiting", "(free ? 0 : 0.03)"),
                ("waiting", "talking", "(free ? 1.5 : 0)"),
                ("talking", "idle", "1/(1+0.03*caller_waiting)"),
            ],
            seeded=1,
        ),
    ),
    # A gene that its own protein turns on, through several splice variants.
    case(
        "gene",
        "F<=20 protein>=70",
        "ctmc " + switch("active", "0.002+2e-4*protein", "3"),
        Pool("rna", 4, 25, "active ? 8 : 0.3", "2"),
        Pool("protein", 5, 70, "4*rna", "0.5"),
    ),
    # Eight classes of jobs share one processor, which thrashes under load. Arrivals come in bursts.
    case(
        "processor",
        "jobs>0 U jobs>=45",
        "ctmc " + switch("burst", "0.002", "0.6"),
        Pool("jobs", 8, 45, "burst ? 1.3 : 0.4", "1/(jobs*(1+0.004*jobs))", seeded=1),
    ),
    # Each default makes the others likelier in the quarters that follow.
    case(
        "contagion",
        "F<=16 bank_failed+firm_failed>=17",
        "dtmc formula stress = 1+0.9*bank_failed+0.15*firm_failed;",
        Group("bank", 10, ["sound", "failed"], shock=("quarter", "3e-4*stress")),
        Group("firm", 28, ["sound", "failed"], shock=("quarter", "1.1e-3*stress")),
    ),
    # Disks fail alone, faster while others are rebuilt, and several at once in a power surge.
    case(
        "surges",
        "F<=1000 disk_down>=7",
        "ctmc module grid [surge] true -> 1e-4 : true; endmodule",
        Group(
            "disk",
            32,
            ["up", "down"],
            [("up", "down", "1e-4*(1+disk_down)"), ("down", "up", "0.25*min(1,2/disk_down)")],
            shock=("surge", "0.004"),
        ),
    ),
    # Machines mostly go down together after all three power feeds have.
    case(
        "feeds",
        "F<=60 machine_down>=9",
        "ctmc",
        repairable("feed", 3, "4e-4", "0.3"),
        repairable("machine", 30, "(feed_up=0 ? 0.05 : 0.0015)", "0.6"),
    ),
    # An infection spreads within and between two wards, and the staff are shared.
    case(
        "wards",
        "ill>0 U ill>=20",
        "ctmc formula ill = east_down+west_down; formula care = 3/(1+0.02*ill);",
        repairable("east", 22, "0.03*east_down+0.006*west_down", "care", seeded=1),
        repairable("west", 14, "0.008*east_down+0.05*west_down", "0.8*care"),
    ),
    # A firewall is worn down in four silent steps, each of which is soon undone, before hosts fall one after another.
    case(
        "siege",
        "F<=100 host_down>=12",
        "ctmc module wall worn : [0..4]; "
        "[] worn<4 -> 0.002 : (worn'=worn+1); [] worn>0 -> 0.5 : (worn'=worn-1); endmodule",
        repairable("host", 32, "(worn=4 ? 0.02*(1+host_down) : 0.003)", "0.7"),
    ),
    # Generators trip more readily in a storm, and crews are few. Is the supply short at the evening's peak?
    case(
        "peak",
        "F[12,12] 3*large_down+small_down>=22",
        "ctmc " + switch("storm", "1e-4", "0.4"),
        repairable("large", 8, "(storm ? 0.02 : 0.002)", "0.2/large_down"),
        repairable("small", 26, "(storm ? 0.03 : 0.005)*(1+0.2*large_down)", "0.5*min(1,3/small_down)"),
    ),
    # A rumour that ought to die out keeps going for a long time.
    case(
        "rumour",
        "G<=45 town_down+village_down>0",
        "ctmc",
        repairable("town", 24, "0.018*town_down+0.004*village_down", "1", seeded=2),
        repairable("village", 10, "0.005*town_down+0.05*village_down", "1"),
    ),
    # Trucks wait for parts, which come from a depot that restocks the more slowly the more are waiting.
    case(
        "fleet",
        "F<=40 truck_waiting+truck_garage>=11",
        "ctmc " + switch("strike", "2e-5*truck_waiting", "0.1"),
        Group(
            "truck",
            28,
            ["driving", "waiting", "garage"],
            [
                ("driving", "waiting", "0.006*28/truck_driving"),
                ("waiting", "garage", "(strike ? 0 : 2/(1+0.3*truck_waiting))"),
                ("garage", "driving", "min(1,2/truck_garage)"),
            ],
        ),
    ),
]
