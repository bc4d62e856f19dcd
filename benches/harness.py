"""The rigs that are measured, and how."""

import contextlib
import fcntl
import os
import pty
import shutil
import socket
import statistics
import struct
import subprocess
import sys
import termios
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))
ALIO, PYTHON = TARGET / "dist/alio", TARGET / "peers/bin/python"

METER = '[scan]\nperiod = "0s"\n[instrument.daq]\nprotocol = "keysight-34970a"\nport = "emulated"\n[input.v]\nchannel = 101\n[plant.v]\nkind = "constant"\nvalue = 1.5\n'
MODBUS = '[scan]\nperiod = "0s"\n[instrument.unit]\nprotocol = "modbus"\nport = "emulated"\n[input.t]\nchannel = "holding 0"\ntype = "i16"\nfactor = 0.1\n[plant.t]\nkind = "constant"\nvalue = 21.5\n'
LOOP = '[regulator.hold]\nkind = "pid"\ninput = "t1"\noutput = "heater"\nsetpoint = 40\ngain = 5\nti = "100s"\n'
TCLAB = (
    '[scan]\nperiod = "1s"\n[instrument.board]\nprotocol = "tclab"\nport = "emulated"\n[input.t1]\nchannel = "T1"\n[output.heater]\nchannel = "Q1"\n'
    + LOOP
    + '[plant.t1]\nkind = "lag"\ninput = "heater"\nambient = 21\ngain = 0.6\ntime_constant = "150s"\ndead_time = "10s"\nnoise = 0.04\n'
)


Results = Iterator[tuple[str, str]]


class Cost(NamedTuple):
    """Seconds, seconds of CPU, and the peak of memory."""

    wall: float
    cpu: float
    mb: float


def coupler(channels: int, period: str = "1s", baud: int = 115200) -> str:
    """Thermistors on the coupler, each with a noisy plant, and one loop."""
    text = f'[scan]\nperiod = "{period}"\n[instrument.coupler]\nprotocol = "hp-coupler"\nport = "emulated"\nbaud = {baud}\nconversion = "0s"\nrange = "1V"\n'
    for n in range(1, channels + 1):
        text += f'[input.t{n}]\nchannel = {n}\ncircuit = {{ kind = "divider", supply = 1, series = 5000 }}\nsensor = {{ kind = "thermistor", part = "YSI44007" }}\n'
        text += f'[plant.t{n}]\nkind = "lag"\ninput = "heater"\nambient = 21\ngain = 0.6\ntime_constant = "150s"\ndead_time = "10s"\nnoise = 0.04\n'
    return text + '[output.heater]\nchannel = "analog1"\nscale = { from = [0, 100], to = [0, 9.98] }\n' + LOOP


def scanner() -> str:
    """120 noisy channels on a 34970A."""
    channels = [100 * slot + number for slot in (1, 2, 3) for number in range(1, 41)]
    each = (f'[input.v{n}]\nchannel = {n}\n[plant.v{n}]\nkind = "constant"\nvalue = 1.5\nnoise = 0.01\n' for n in channels)
    return METER.split("[input.")[0] + "".join(each)


def measure(*command: object, terminal: bool = False) -> Cost:
    streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    if terminal:
        master, slave = pty.openpty()
        fcntl.ioctl(slave, termios.TIOCSWINSZ, struct.pack("4H", 40, 120, 0, 0))
        streams = {"stdin": slave, "stdout": slave, "stderr": slave, "start_new_session": True, "env": {**os.environ, "TERM": "xterm-256color"}}
        threading.Thread(target=drain, args=[master], daemon=True).start()
    began, peak = time.perf_counter(), [0.0]
    child = subprocess.Popen([str(word) for word in command], **streams)
    # A child's own rusage starts from this script's memory, so the peak is read while it lives.
    threading.Thread(target=watch_memory, args=[child.pid, peak], daemon=True).start()
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0, f"{command} failed"
    return Cost(wall=time.perf_counter() - began, cpu=usage.ru_utime + usage.ru_stime, mb=peak[0])


def drain(master: int) -> None:
    with contextlib.suppress(OSError):
        while os.read(master, 65536):
            pass


def watch_memory(pid: int, peak: list[float]) -> None:
    with contextlib.suppress(OSError, IndexError):
        while True:
            time.sleep(0.02)
            peak[0] = memory(pid, "VmHWM")


def memory(pid: int, kind: str) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split(f"{kind}:")[1].split()[0]) / 1024


def run(rig: str, *arguments: object, terminal: bool = False) -> Cost:
    Path("rig.toml").write_text(rig)
    shutil.rmtree("run", ignore_errors=True)
    return measure(ALIO, "run", "rig.toml", "--out", "run", *arguments, terminal=terminal)


@contextlib.contextmanager
def emulator(rig: str, *arguments: str) -> Iterator[str]:
    Path("served.toml").write_text(rig)
    with subprocess.Popen([ALIO, "emulate", "served.toml", *arguments], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            assert server.stdout
            yield server.stdout.readline().split()[-1]
        finally:
            server.terminate()


@contextlib.contextmanager
def cores_kept_awake() -> Iterator[None]:
    """A virtual machine is slow to wake a core that has nothing to do. These loops give way to anything else."""
    with contextlib.ExitStack() as loops:
        for core in os.sched_getaffinity(0):
            loop = loops.enter_context(subprocess.Popen([sys.executable, "-c", "import os\nwhile True: os.sched_yield()"]))
            loops.callback(loop.kill)
            os.sched_setaffinity(loop.pid, [core])
            os.sched_setscheduler(loop.pid, os.SCHED_IDLE, os.sched_param(0))
        yield


def in_turns(*jobs: Callable[[int], Cost], count: int, quantity: str, rounds: int = 5) -> list[float]:
    """Each job's median for one item, without the cost of starting. They take turns, because the machine's speed drifts."""
    costs = [[getattr(job(count + 100), quantity) - getattr(job(100), quantity) for job in jobs] for _ in range(rounds)]
    return [statistics.median(own) / count for own in zip(*costs)]


def per_item(job: Callable[[int], Cost], count: int, quantity: str) -> float:
    return in_turns(job, count=count, quantity=quantity, rounds=3)[0]


def scan_times() -> list[float]:
    return [float(line.split()[0]) for line in Path("run/wire.rec").read_text().splitlines() if line[0].isdigit() and " scan " in line]


def lateness_of_scans() -> list[float]:
    """For a coupler at 10 ms, whose grid starts when the link's first 17 bytes have left."""
    first_slot = next(float(line.split()[0]) for line in Path("run/wire.rec").read_text().splitlines() if " opened " in line) + 17 * 11 / 115200
    return [(start - first_slot + 1e-5) % 0.01 - 1e-5 for start in scan_times()][1:]


def p99(seconds: list[float]) -> float:
    """In microseconds."""
    return sorted(seconds)[len(seconds) * 99 // 100] * 1e6


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as spare:
        return spare.getsockname()[1]
