"""Runs the refract binary for the benchmark scripts beside this file."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
MODELS = ROOT / "prism-models"


@dataclass(frozen=True)
class Run:
    """What one process printed, and what it cost."""

    status: int
    output: str
    errors: str
    wall_seconds: float
    cpu_seconds: float
    peak_bytes: int

    @property
    def results(self) -> list[dict[str, Any]]:
        """The results of a JSON report. That of a refused query has the field `error`."""
        if not self.output:
            raise RuntimeError(f"no results, and status {self.status}: {self.errors}")
        results: list[dict[str, Any]] = json.loads(self.output)["results"]
        return results

    @property
    def result(self) -> dict[str, Any]:
        """The only result, which must be an answer."""
        (result,) = self.results
        if "error" in result:
            raise RuntimeError(result["error"])
        return result


def argument_parser(description: str | None) -> argparse.ArgumentParser:
    """A parser that has the option `--refract`."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--refract", type=Path, default=ROOT / "target/release/refract", help="the binary")
    return parser


def measure(*command: object) -> Run:
    """Runs any command to its end."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        process = subprocess.Popen([str(word) for word in command], stdout=output, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        wall_seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        cpu_seconds = usage.ru_utime + usage.ru_stime
        return Run(process.returncode, output.read(), errors.read(), wall_seconds, cpu_seconds, peak_bytes)


def check(refract: Path, *arguments: object) -> Run:
    """Runs `refract check ARGUMENTS --format json`."""
    return measure(refract, "check", *arguments, "--format", "json")
