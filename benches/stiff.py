"""Scores rewards and long-run values that a rare or a slow transition carries, on coupled models too large to build.

The parts of each model are alike, so a small model that only counts them has the same value, and the exact engine
solves that one. A run passes if its 99.9% interval holds the value and is as narrow as was asked: 15% for a small
probability, and 2% otherwise. The exit status is 1 if an interval misses.
"""

import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import harness


@dataclass(frozen=True)
class Case:
    """A query on a model, and on its lumping."""

    name: str
    model: str
    lumped: str
    query: str
    relative: float


def each(parts: int, text: str, joint: str = "\n") -> str:
    """The text once for each part, with the part's number in place of `#`."""
    return joint.join(text.replace("#", str(part)) for part in range(parts))


def count(name: str, parts: int, condition: str) -> str:
    """A formula for the number of parts for which a condition holds."""
    return f"formula {name} = {each(parts, f'({condition} ? 1 : 0)', '+')};\n"


def latent_faults() -> list[Case]:
    """Of 24 sensors, some fail unnoticed until an inspection. One crew repairs, and outages stress the others."""
    shared = 'formula stress = 1 + known/2;\nlabel "blind" = hidden+known >= 6;\n'
    sensor = """module sensor#
      s# : [0..2];
      [] s#=0 -> 1e-6*stress : (s#'=1) + 4e-5*stress : (s#'=2);
      [inspect] true -> (s#'=s#=1 ? 2 : s#);
      [] s#=2 -> 0.2/max(1, known) : (s#'=0);
    endmodule"""
    inspector = "module inspector [inspect] true -> 1/1000 : true; endmodule\n"
    counts = count("hidden", 24, "s#=1") + count("known", 24, "s#=2")
    model = f"ctmc\n{counts}{shared}{inspector}{each(24, sensor)}"
    lumped = f"""ctmc\n{shared}{inspector}module sensors
      hidden : [0..24]; known : [0..24];
      [] hidden+known<24 -> (24-hidden-known)*1e-6*stress : (hidden'=hidden+1)
                          + (24-hidden-known)*4e-5*stress : (known'=known+1);
      [inspect] true -> (known'=known+hidden) & (hidden'=0);
      [] known>0 -> 0.2 : (known'=known-1);
    endmodule"""
    return [
        Case("latent-unavailability", model, lumped, 'S=? [ "blind" ]', 0.15),
        Case("latent-time-to-failure", model, lumped, 'T=? [ F "blind" ]', 0.02),
    ]


def genes() -> list[Case]:
    """Thirty copies of a gene make one protein, which silences them. A copy switches very seldom."""
    protein = """module protein
      p : [0..90];
      [] p<90 -> 0.2+active : (p'=p+1);
      [] p>0 -> p : (p'=p-1);
    endmodule
    rewards true : p; endrewards\n"""
    gene = "module gene# g# : [0..1]; [] g#=0 -> 4e-7 : (g#'=1); [] g#=1 -> 1e-8*p*p : (g#'=0); endmodule"
    model = f"ctmc\nformula active = {each(30, 'g#', '+')};\n{protein}{each(30, gene)}"
    lumped = f"""ctmc\n{protein}module genes
      active : [0..30];
      [] active<30 -> (30-active)*4e-7 : (active'=active+1);
      [] active>0 -> active*1e-8*p*p : (active'=active-1);
    endmodule"""
    return [Case("genes-protein", model, lumped, "R=? [ S ]", 0.02)]


def batch() -> list[Case]:
    """Twenty-five jobs take turns. A job is seldom corrupted, and three corrupt ones at once cost a fortune."""
    shared = "formula risk = 2e-5*(1+3*corrupt);\nrewards true : corrupt>=3 ? 2e9 : 1; endrewards\n"
    job = """module job#
      j# : [0..2];
      [] j#=0 -> 0.3 : (j#'=2) + risk : (j#'=1) + 0.7-risk : true;
      [] j#=1 -> 0.5 : (j#'=0) + 0.5 : true;
    endmodule"""
    counts = count("sound", 25, "j#=0") + count("corrupt", 25, "j#=1")
    lumped = f"""dtmc\n{shared}formula turn = sound/(sound+corrupt);
    module jobs
      sound : [0..25] init 25; corrupt : [0..25];
      [] sound+corrupt>0 -> turn*0.3 : (sound'=sound-1)
        + turn*risk : (sound'=sound-1) & (corrupt'=corrupt+1)
        + (1-turn)*0.5 : (sound'=sound+1) & (corrupt'=corrupt-1)
        + turn*(0.7-risk) + (1-turn)*0.5 : true;
    endmodule"""
    return [Case("batch-cost", f"dtmc\n{counts}{shared}{each(25, job)}", lumped, "R=? [ F sound+corrupt=0 ]", 0.02)]


def buffer() -> list[Case]:
    """Thirty sources come and go, and feed one buffer. They hold back a little while it is half full."""
    queue = """module buffer
      n : [0..40];
      [] n<40 -> sending : (n'=n+1);
      [] n>0 -> 12 : (n'=n-1);
    endmodule\n"""
    source = "module source# s# : [0..1]; [] s#=0 -> (n<20 ? 0.2 : 0.15) : (s#'=1); [] s#=1 -> 1 : (s#'=0); endmodule"
    model = f"ctmc\nformula sending = {each(30, 's#', '+')};\n{queue}{each(30, source)}"
    lumped = f"""ctmc\n{queue}module sources
      sending : [0..30];
      [] sending<30 -> (30-sending)*(n<20 ? 0.2 : 0.15) : (sending'=sending+1);
      [] sending>0 -> sending : (sending'=sending-1);
    endmodule"""
    return [Case("buffer-full", model, lumped, "S=? [ n=40 ]", 0.15)]


def racks() -> list[Case]:
    """Two rooms of 15 racks. Each takes over the other's load, and the first has priority with the technician."""
    shared = 'label "out" = (a>=3 & b>=2) | a>=5;\n'
    rack = "module {0}rack# {0}# : [0..1]; [] {0}#=0 -> {1} : ({0}#'=1); [] {0}#=1 & {2} : ({0}#'=0); endmodule"
    first, second = rack.format("a", "1e-4*(1+b)", "true -> 0.5/a"), rack.format("b", "3e-4*(1+a)", "a=0 -> 0.3/b")
    counts = f"formula a = {each(15, 'a#', '+')};\nformula b = {each(15, 'b#', '+')};\n"
    model = f"ctmc\n{counts}{shared}{each(15, first)}\n{each(15, second)}"
    lumped = f"""ctmc\n{shared}module rooms
      a : [0..15]; b : [0..15];
      [] a<15 -> (15-a)*1e-4*(1+b) : (a'=a+1);
      [] b<15 -> (15-b)*3e-4*(1+a) : (b'=b+1);
      [] a>0 -> 0.5 : (a'=a-1);
      [] b>0 & a=0 -> 0.3 : (b'=b-1);
    endmodule"""
    return [
        Case("racks-unavailability", model, lumped, 'S=? [ "out" ]', 0.15),
        Case("racks-time-to-failure", model, lumped, 'T=? [ F "out" ]', 0.02),
    ]


def epidemic() -> list[Case]:
    """Thirty-two hosts infect one another. The strain changes very seldom, and sooner while many are ill."""
    strain = """module strain
      v : [0..2];
      [] v<2 -> 1e-9*(1+ill) : (v'=v+1);
      [] v>0 -> 8e-9 : (v'=v-1);
    endmodule
    formula catching = 0.05 + (0.4+0.8*v)*ill/32;
    rewards true : ill; endrewards\n"""
    host = "module host# h# : [0..1]; [] h#=0 -> catching : (h#'=1); [] h#=1 -> 1 : (h#'=0); endmodule"
    model = f"ctmc\nformula ill = {each(32, 'h#', '+')};\n{strain}{each(32, host)}"
    lumped = f"""ctmc\n{strain}module hosts
      ill : [0..32];
      [] ill<32 -> (32-ill)*catching : (ill'=ill+1);
      [] ill>0 -> ill : (ill'=ill-1);
    endmodule"""
    return [Case("epidemic-ill", model, lumped, "R=? [ S ]", 0.02)]


CASES = [*latent_faults(), *genes(), *batch(), *buffer(), *racks(), *epidemic()]


def main() -> int:
    """Prints one line for each case and seed."""
    parser = harness.argument_parser(__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="the time limit of each run")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--match", default="", help="only the cases whose name holds this")
    options = parser.parse_args()

    verdicts = []
    with tempfile.TemporaryDirectory() as folder:
        model, lumped = Path(folder, "model.prism"), Path(folder, "lumped.prism")
        for case in (case for case in CASES if options.match in case.name):
            model.write_text(case.model)
            lumped.write_text(case.lumped)
            truth = harness.check(options.refract, lumped, "-p", case.query, "--method", "exact").result["value"]
            settings = ["--method", "guided", "--confidence", 0.999, "--relative", case.relative]
            settings += ["--time-limit", options.seconds, "--threads", options.threads]
            for seed in range(1, options.seeds + 1):
                run = harness.check(options.refract, model, "-p", case.query, "--seed", seed, *settings)
                low, high = (float(end) for end in run.result["interval"])
                is_narrow = high - low <= 2.4 * case.relative * truth
                verdicts.append("MISS" if not low <= truth <= high else "pass" if is_narrow else "wide")
                found = f"[{low:.4g}, {high:.4g}] for {truth:.4g}"
                print(f"{verdicts[-1]}  {case.name:<24}{found:<44}{run.cpu_seconds:.1f} s of CPU", flush=True)
    print(f"{verdicts.count('pass')} of {len(verdicts)} pass, and {verdicts.count('MISS')} miss")
    return int("MISS" in verdicts)


if __name__ == "__main__":
    sys.exit(main())
