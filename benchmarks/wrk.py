"""Load from wrk, with every reply checked."""

import json
import subprocess
from pathlib import Path
from typing import NamedTuple

from benchmarks.servers import Server

CONNECTIONS = 128
_SCRIPT = Path(__file__).with_name("load.lua")


class Rate(NamedTuple):
    per_second: float
    cpu_microseconds: float  # of the server's process, for each request
    requests: int


def measure(
    server: Server,
    path: str,
    seconds: int,
    *script_arguments: object,
    connections: int = CONNECTIONS,
) -> Rate:
    command = ["wrk", "-t1", f"-c{connections}", f"-d{seconds}s", "--timeout", "10s"]
    command += ["-s", str(_SCRIPT), server.url + path, "--", *map(str, script_arguments)]
    cpu_before = server.cpu_seconds()
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    cpu_seconds = server.cpu_seconds() - cpu_before
    counts = json.loads(output.splitlines()[-1])
    if counts["bad"] or not counts["good"]:
        raise RuntimeError(f"{script_arguments[0]}: not every reply was as expected: {counts}")
    return Rate(
        counts["good"] / counts["seconds"], 1e6 * cpu_seconds / counts["good"], counts["good"]
    )
