"""Round trip of the paced four-process ring, recording on, beside a bare ZeroMQ ring.

    python benchmarks/round_trip.py [--seconds 40] [--windows] [W1 W2 W3]

The signal is simulated. A round trip runs from a block's acquisition to its states' return.
"""

import argparse
import json
import multiprocessing
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import zmq

from bciloop import read_dat


@dataclass(frozen=True)
class Workload:
    channels: int
    rate: int
    block: int
    filters: list[str] = field(default_factory=list)
    parameters: dict[str, Any] = field(default_factory=dict)
    control_values: int = 0
    preset: str = ""
    """Run this preset's filters and task instead."""


WORKLOADS = {
    "W1": Workload(16, 256, 16, control_values=16 * 16),
    "W2": Workload(
        64,
        160,
        16,
        ["SpatialFilter", "ARFilter", "LinearClassifier", "Normalizer"],
        {"SpatialFilterType": 3, "ModelOrder": 16},
        control_values=2,
    ),
    "W3": Workload(
        275,
        600,
        30,
        ["SpatialFilter"],
        {
            "SpatialFilterType": 1,
            "SpatialFilter": np.random.default_rng(0).normal(size=(275, 275)).round(4).tolist(),
        },
        control_values=275 * 30,
    ),
    "poser": Workload(
        6, 256, 2, parameters={"AttentionTrials": 0}, control_values=28, preset="poser"
    ),
}


def measure(workload: Workload, seconds: float, windows: bool) -> dict[str, Any]:
    values = {
        "SourceCh": workload.channels,
        "SamplingRate": workload.rate,
        "SampleBlockSize": workload.block,
        **workload.parameters,
    }
    parts = f"processing.filters = {json.dumps(workload.filters)}"
    lines = [f'extends = "{workload.preset}"' if workload.preset else parts, "[parameters]"]
    lines += [f"{name} = {json.dumps(value)}" for name, value in values.items()]
    with tempfile.TemporaryDirectory() as folder:
        session = Path(folder, "workload.toml")
        session.write_text("\n".join(lines))
        command = [sys.executable, "-m", "bciloop_launch", "demo", str(session)]
        command += [] if windows else ["--headless"]
        command += ["--seconds", str(seconds), "--out", folder, "--json"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as run:
            while run.poll() is None and not list(Path(folder).rglob("*.dat")):
                time.sleep(0.05)
            children = psutil.Process(run.pid).children(recursive=True)
            for child in children:
                child.cpu_percent()
            time.sleep(0.9 * seconds)
            cpu = sum(child.cpu_percent() for child in children)
            result = json.loads(run.communicate()[0])
        stored = read_dat(result["files"][0]).samples
    return {
        **{f"{name}_ms": value for name, value in result["round_trip_ms"].items()},
        "cpu_percent_of_a_core": round(cpu, 1),
        "late_blocks": result["late_blocks"],
        "missing_from_file": round(seconds * workload.rate) - stored,
        "lost_samples": result["lost_samples"],
        "bypassed_blocks": result["bypassed_blocks"],
    }


def _relay(pipe: Connection, size: int, blocks: int) -> None:
    with (
        zmq.Context() as context,
        context.socket(zmq.PULL) as inbox,
        context.socket(zmq.PUSH) as outbox,
    ):
        pipe.send(inbox.bind_to_random_port("tcp://127.0.0.1"))
        outbox.connect(f"tcp://127.0.0.1:{pipe.recv()}")
        for _ in range(blocks):
            inbox.recv()
            outbox.send(bytes(size))


def floor(workload: Workload, seconds: float) -> float:
    """Median ms of three processes that pass frames of the same sizes on, doing no work."""
    period, states = workload.block / workload.rate, 36 * (workload.block + 1)
    blocks = int(seconds / period)
    pipes = [multiprocessing.Pipe() for _ in range(2)]
    sizes = (states + 4 * workload.control_values, states)
    relays = [
        multiprocessing.Process(target=_relay, args=(pipe[1], size, blocks))
        for pipe, size in zip(pipes, sizes, strict=True)
    ]
    for relay in relays:
        relay.start()
    trips = []
    with (
        zmq.Context() as context,
        context.socket(zmq.PULL) as inbox,
        context.socket(zmq.PUSH) as outbox,
    ):
        first, second = (pipe[0].recv() for pipe in pipes)
        pipes[0][0].send(second)
        pipes[1][0].send(inbox.bind_to_random_port("tcp://127.0.0.1"))
        outbox.connect(f"tcp://127.0.0.1:{first}")
        frame = bytes(states + 4 * workload.channels * workload.block)
        for _ in range(blocks):
            time.sleep(period)
            start = time.perf_counter()
            outbox.send(frame)
            inbox.recv()
            trips.append(time.perf_counter() - start)
    for relay in relays:
        relay.join()
    return round(1000 * float(np.median(trips)), 3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(WORKLOADS), metavar="WORKLOAD")
    parser.add_argument("--seconds", type=float, default=40)
    parser.add_argument("--windows", action="store_true", help="with console and subject's screen")
    arguments = parser.parse_args()
    for name in arguments.names:
        figures = measure(WORKLOADS[name], arguments.seconds, arguments.windows)
        figures["floor_median_ms"] = floor(WORKLOADS[name], min(15, arguments.seconds))
        print(name, json.dumps(figures), flush=True)


if __name__ == "__main__":
    main()
