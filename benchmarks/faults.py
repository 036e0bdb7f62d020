"""Random kills, freezes and partitions during runs, and a check of every sample in the files.

    python benchmarks/faults.py [--faults 100] [--seed 1]

Each process has a network namespace of its own, so this needs Linux and root. The source is a
counter; the mu preset's filters and cursor task work on it.
"""

import argparse
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from namespaces import Network, why_no_namespaces

from bciloop import read_dat

PROCESSES = ("operator", "source", "processing", "application")
BCILOOP = [sys.executable, "-m", "bciloop_launch"]
COUNTER = f"{Path(__file__).absolute().with_name('counter.py')}:Counting"
BLOCK = 16
SIGNS_OF_TROUBLE = ("does not answer", "is gone", "has not returned")


class Lab:
    """Four processes and one run."""

    def __init__(self, network: Network, address: str, folder: Path) -> None:
        self.network, self._address, self.folder = network, address, folder
        self.processes: dict[str, subprocess.Popen[str]] = {}
        self.log: list[tuple[float, str]] = []
        for name in PROCESSES:
            self.start(name)
        self.wait_for(lambda: list(folder.rglob("*.dat")))
        (self.path,) = folder.rglob("*.dat")
        self.wait_until_whole()

    def start(self, name: str) -> None:
        arguments = {
            "operator": ["--listen", self._address, "--headless", "--set=MinRunLength=9999s"],
            "source": [COUNTER, "--set=ChannelNames=C3 Cz C4", "--set=SourceCh=3"],
            "application": ["--headless"],
        }.get(name, [])
        arguments += ["--operator", self._address] * (name != "operator")
        process = self.processes[name] = subprocess.Popen(
            [*self.network.command(name), *BCILOOP, name, *arguments],
            cwd=self.folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )
        threading.Thread(target=self._follow, args=(process,), daemon=True).start()

    def _follow(self, process: subprocess.Popen[str]) -> None:
        for line in process.stderr or ():
            self.log.append((time.monotonic(), line))

    def wait_for(self, condition: Callable[[], Any]) -> None:
        deadline = time.monotonic() + 60
        while not condition():
            if time.monotonic() > deadline:
                self.close()
                sys.exit("the system did not recover:\n" + "".join(x for _, x in self.log[-30:]))
            time.sleep(0.1)

    def wait_until_whole(self) -> None:
        """Until the last two blocks are new, and went round with the operator there."""
        before = read_dat(self.path).samples

        def is_whole() -> bool:
            recording = read_dat(self.path)
            fresh = recording.samples > before + 2 * BLOCK
            return fresh and not recording.states["Outage"][-2 * BLOCK :].any()

        self.wait_for(is_whole)

    def suffer(self, fault: str, victim: str, seconds: float) -> tuple[float | None, float]:
        """Returns the seconds until the operator said so, and from the mending until recovery."""
        process, began = self.processes[victim], time.monotonic()
        if fault == "kill":
            process.kill()
            process.wait()
            time.sleep(seconds)
            self.start(victim)
        elif fault == "freeze":
            process.send_signal(signal.SIGSTOP)
            time.sleep(seconds)
            process.send_signal(signal.SIGCONT)
        else:
            self.network.cut(victim)
            time.sleep(seconds)
            self.network.heal(victim)
        mended = time.monotonic()
        if (fault, victim) == ("kill", "operator"):  # a short absence leaves no mark in the file
            self.wait_for(lambda: any(t > mended and "took over" in x for t, x in self.log))
        self.wait_until_whole()
        said = [t for t, x in self.log if t > began and any(s in x for s in SIGNS_OF_TROUBLE)]
        if not said and seconds > 1 and victim != "operator":
            print("  not noticed; the log ends:", self.log[-5:], began, file=sys.stderr)
        return (said[0] - began if said else None), time.monotonic() - mended

    def close(self) -> None:
        for process in self.processes.values():
            process.kill()
            process.wait()


def check(lab: Lab, totals: Counter[str]) -> None:
    """Ends the run by killing the source."""
    lab.processes["source"].kill()
    lab.close()
    recording = read_dat(lab.path)
    raw = recording.records(0, recording.samples)["signal"].T
    expected = np.arange(1, 4)[:, None] * (raw[0, 0] + np.arange(recording.samples))
    unwritten = int((lab.folder / "delivered").read_text()) - 1 - int(raw[0, -1])
    replay = subprocess.run([*BCILOOP, "replay", lab.path, "--json"], capture_output=True)
    totals.update(
        runs=1,
        samples=recording.samples,
        wrong_or_missing_samples=int((raw != expected).any(axis=0).sum()),
        bypassed_blocks=int(recording.states["Bypassed"].sum()) // BLOCK,
        identical_replays=json.loads(replay.stdout).get("identical", False),
    )
    totals["most_blocks_unwritten"] = max(totals["most_blocks_unwritten"], unwritten // BLOCK)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    if reason := why_no_namespaces():
        sys.exit(reason)
    warnings.simplefilter("ignore")  # a growing file may end inside a sample
    chance = random.Random(arguments.seed)
    totals, noticed, recovered = Counter[str](), defaultdict(list), defaultdict(list)
    with Network() as network, tempfile.TemporaryDirectory() as root:
        os.environ["BCILOOP_KEYS"] = os.path.join(root, "lab.keys")
        subprocess.run([*BCILOOP, "keys"], check=True, capture_output=True)
        address, *_ = [f"{network.plug(name)}:4000" for name in PROCESSES]
        lab = None
        for number in range(1, arguments.faults + 1):
            lab = lab or Lab(network, address, Path(tempfile.mkdtemp(dir=root)))
            fault, victim = chance.choice(("kill", "freeze", "cut")), chance.choice(PROCESSES)
            totals[f"{fault} {victim}"] += 1
            seconds = chance.uniform(0.2, 4)
            time.sleep(chance.uniform(0, 0.5))
            print(number, fault, victim, f"{seconds:.1f} s", file=sys.stderr)
            if (fault, victim) != ("kill", "source"):
                seen, back = lab.suffer(fault, victim, seconds)
                recovered[fault].append(back)
                if victim != "operator" and (fault == "kill" or seconds > 1):
                    noticed[fault].append(seen or np.inf)
            if (fault, victim) == ("kill", "source") or number == arguments.faults:
                check(lab, totals)
                lab = None
    times = {
        f"{what} after {fault}, s": {"median": round(np.median(x), 2), "max": round(max(x), 2)}
        for what, measured in (("noticed", noticed), ("whole again", recovered))
        for fault, x in measured.items()
    }
    print(json.dumps(dict(sorted(totals.items())) | times, indent=1))


if __name__ == "__main__":
    main()
