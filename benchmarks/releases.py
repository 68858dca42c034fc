"""Run the samples in the docs of every release, unchanged, on today's code.

Each page gets a fresh checkout of its release, in which the package, its models, benchmarks and
tests are today's. A page's Python blocks run as one program, as do a notebook's cells, and each
shell block runs under `bash -e`.

- A new virtual environment stands for this one, and `pip install` does nothing. `.ci/run` tests
  installing.
- The tests, the benchmarks and the full study take hours together. Each such command is stopped
  after `--patience` seconds, and counts as "started" if it has not failed by then. With
  `--patience 0` they run to their ends.
"""

import argparse
import io
import json
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tarfile
import tempfile
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from benchmarks.common import ROOT, SHARED

RELEASES = ("2191ae2", "cfe8906", "29e0a90")
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
LONG = re.compile(r"-m benchmarks\.|pytest|t2cd study --out")
TODAYS = ("t2cd_bayes", "models", "tests", "conftest.py", "pyproject.toml")
PYTHON = shlex.quote(sys.executable)
COMMANDS = {
    "python": f'exec {PYTHON} "$@"',
    "python3.12": f'[ "$2" = venv ] || exec {PYTHON} "$@"\n'
    '[ -d "$3" ] || cp -R "${0%/*}/.." "$3"',
    "pip": "true",
    "t2cd": f'exec {PYTHON} -m t2cd_bayes "$@"',
    **{name: f'exec {PYTHON} -m {name} "$@"' for name in ("dask", "pytest")},
}


@dataclass(frozen=True)
class Sample:
    name: str
    code: str
    shell: bool
    folder: str = "."

    @property
    def long(self):
        return self.shell and bool(LONG.search(self.code))


def samples(page, text):
    if page.endswith(".ipynb"):
        cells = [
            "".join(x["source"]) for x in json.loads(text)["cells"] if x["cell_type"] == "code"
        ]
        code = "\n".join(["from IPython.display import display", *cells])
        return [Sample("python", code, False, str(Path(page).parent))]
    blocks, commands = BLOCK.findall(text), []
    for code in (code for kind, code in blocks if kind == "sh"):
        # A long command would keep those after it from ever starting.
        commands += code.splitlines() if LONG.search(code) else [code]
    found = [Sample(f"sh{n}", code, True) for n, code in enumerate(commands, 1)]
    program = "\n".join(code for kind, code in blocks if kind == "python")
    return found + [Sample("python", program, False)] * bool(program)


def check_out(archive, folder):
    archive.extractall(folder, filter="data")
    for name in TODAYS:
        shutil.rmtree(folder / name, ignore_errors=True)
        (folder / name).unlink(missing_ok=True)
        (folder / name).symlink_to(ROOT / name)
    shutil.copytree(ROOT / "benchmarks", folder / "benchmarks", dirs_exist_ok=True)
    # Today's benchmarks and tests may need data that the release lacks.
    for path in (ROOT / "data").iterdir():
        if not (folder / "data" / path.name).exists():
            shutil.copy(path, folder / "data")
    (folder / ".git").symlink_to(ROOT / ".git")
    (folder.parent / "shared").symlink_to(SHARED)
    (folder / ".venv/bin").mkdir(parents=True)
    for name, line in COMMANDS.items():
        (script := folder / ".venv/bin" / name).write_text(f"#!/bin/sh\n{line}\n")
        script.chmod(0o755)


def run(sample, folder, patience):
    """How it ended, and what it printed."""
    for port in re.findall(r"--port (\d+)", sample.code):
        # The sample would otherwise talk to somebody else's server.
        try:
            socket.create_server(("127.0.0.1", int(port))).close()
        except OSError:
            return "FAILED", f"The port {port} is in use."
    path = os.pathsep.join([str(folder / ".venv/bin"), os.environ["PATH"]])
    with tempfile.TemporaryFile("w+", errors="replace") as output:
        process = subprocess.Popen(
            [*(("bash", "-e") if sample.shell else (sys.executable,)), "-c", sample.code],
            cwd=folder / sample.folder,
            env=os.environ | {"PATH": path, "PYTHONPATH": str(ROOT), "MPLBACKEND": "agg"},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            ended = "FAILED" if process.wait(sample.long and patience or None) else "passed"
        except subprocess.TimeoutExpired:
            ended = "started"
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        output.seek(0)
        return ended, output.read()


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("only", nargs="*", help="parts of the samples' names, such as mle.md:sh")
    parser.add_argument("--list", action="store_true", help="name the samples, and run none")
    parser.add_argument("--patience", type=float, default=60, help="seconds for a long command")
    options, counts = parser.parse_args(), Counter()
    for release in RELEASES:
        content = subprocess.check_output(["git", "archive", release], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(content)) as archive:
            for page in (x for x in archive.getnames() if x.endswith((".md", ".ipynb"))):
                named = {
                    name: sample
                    for sample in samples(page, archive.extractfile(page).read().decode())
                    for name in [f"{release}:{page}:{sample.name}"]
                    if any(part in name for part in options.only or [""])
                }
                if options.list or not named:
                    for name, sample in named.items():
                        print(name, "(long)" * sample.long)
                    continue
                with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
                    check_out(archive, folder := Path(scratch) / release)
                    for name, sample in named.items():
                        start = time.perf_counter()
                        ended, output = run(sample, folder, options.patience)
                        counts[ended] += 1
                        print(f"{ended:8}{time.perf_counter() - start:6.0f} s  {name}", flush=True)
                        if ended == "FAILED":
                            print(*output.splitlines()[-15:], sep="\n", flush=True)
    if not options.list:
        print(", ".join(f"{n} {ended}" for ended, n in counts.items()) or "No sample matches.")
        sys.exit(bool(counts["FAILED"] or not counts))


if __name__ == "__main__":
    main()
