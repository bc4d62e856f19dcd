"""What watchers cost a run, and whether many runs can feed one broker."""

import contextlib
import csv
import json
import os
import selectors
import shutil
import socket
import statistics
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from harness import (
    ALIO,
    Results,
    coupler,
    emulator,
    free_port,
    lateness_of_scans,
    memory,
    p99,
    scan_times,
)

CROWDS = [(0, "no watcher"), (50, "100 watchers, half of them stalled")]
SECONDS = 30
TURN, TURNS = 3, 25
# The server drops a stalled watcher after 20 s, so each is replaced before that.
STALL = 18


def connect(port: int, stalls: bool) -> socket.socket:
    watcher = socket.socket()
    if stalls:
        watcher.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
    watcher.connect(("127.0.0.1", port))
    watcher.sendall(b"GET /api/stream HTTP/1.0\r\n\r\n")
    return watcher


def watch(port: int, pairs: int, seconds: float, pid: int) -> list[float]:
    """Of each pair of watchers, one reads and one stalls. Gives the run's memory in each second."""
    began, sizes, received = time.monotonic(), [], b""
    stalled: list[socket.socket] = []
    with selectors.DefaultSelector() as selector, contextlib.ExitStack() as sockets:
        readers = [sockets.enter_context(connect(port, False)) for _ in range(pairs)]
        for reader in readers:
            selector.register(reader, selectors.EVENT_READ, reader)
        for second in range(int(seconds)):
            if second % STALL == 0:
                for old in stalled:
                    old.close()
                stalled = [sockets.enter_context(connect(port, True)) for _ in range(pairs)]
            while (left := began + second + 1 - time.monotonic()) > 0:
                for key, _ in selector.select(left):
                    received = key.data.recv(1 << 20)
                    assert received and b"event: gap" not in received, "a watcher that reads has missed rows"
            sizes.append(memory(pid, "VmRSS"))
    return sizes


@contextlib.contextmanager
def on_core(core: int) -> Iterator[None]:
    """The processes that are started meanwhile stay on it."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [core])
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


@contextlib.contextmanager
def served(*arguments: str) -> Iterator[tuple[int, int]]:
    """Gives the port and the process. All its threads share one core, and the watchers have another, as if they were elsewhere."""
    shutil.rmtree("run", ignore_errors=True)
    port, cores = free_port(), os.sched_getaffinity(0)
    command = [str(ALIO), "run", "rig.toml", "--out", "run", "--serve", str(port), *arguments]
    with on_core(min(cores)):
        run = subprocess.Popen(command, env={**os.environ, "ALIO_TOKEN": "only-for-benchmarks"}, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    with run, on_core(max(cores)):
        try:
            while not Path("run/log.csv").exists():
                assert run.poll() is None, "the run did not start"
                time.sleep(0.01)
            yield port, run.pid
        finally:
            run.terminate()


def watchers() -> Results:
    rig = coupler(1, "10ms")
    Path("rig.toml").write_text(rig)
    # The machine's own stalls come in spells, so the watchers come and go in short turns within one run.
    turns: list[tuple[float, int]] = []
    with emulator(rig, "--speed", "max") as instrument, served("--port", instrument) as (port, pid):
        began = time.monotonic()
        for pairs, _ in CROWDS * TURNS:
            turns.append((time.monotonic() - began, pairs))
            watch(port, pairs, TURN, pid)
    scans = list(zip(scan_times()[1:], lateness_of_scans()))
    for pairs, name in CROWDS:
        each = [[late for at, late in scans if start <= at < start + TURN] for start, own in turns if own == pairs]
        every = [late for turn in each for late in turn]
        yield f"Lateness at 10 ms, {name}", f"median {statistics.median(every) * 1e6:.0f} µs; p99 {p99(every):.0f} µs; p99 of the middle turn {statistics.median(map(p99, each)):.0f} µs"


def watchers_memory() -> Results:
    # A thousand rows a second fill the stalled ones' buffers many times over.
    Path("rig.toml").write_text(coupler(1))
    for pairs, name in CROWDS:
        with served("--speed", "1000") as (port, pid):
            sizes = watch(port, pairs, 3 * SECONDS, pid)
        peaks = (max(sizes[start : start + SECONDS]) for start in range(0, len(sizes), SECONDS))
        yield f"Memory over 90,000 scans, {name}", ", ".join(f"{peak:.1f}" for peak in peaks) + " MB, the peak of each third"


def many_rigs() -> Results:
    rigs, scans, port = 100, 60, free_port()
    Path("broker.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
    with contextlib.ExitStack() as started, open("heard", "w") as heard:

        def start(*command: object, stdout: int = subprocess.DEVNULL) -> subprocess.Popen[bytes]:
            process = started.enter_context(subprocess.Popen([str(word) for word in command], stdout=stdout, stderr=subprocess.DEVNULL))
            started.callback(process.terminate)
            return process

        start("/usr/sbin/mosquitto", "-c", "broker.conf")
        time.sleep(1)
        start("mosquitto_sub", "-h", "127.0.0.1", "-p", port, "-q", 1, "-t", "lab/+/row", "-v", stdout=heard.fileno())
        time.sleep(1)
        runs = [start(ALIO, "run", "bath", "--scans", scans, "--seed", n, "--out", f"rig{n}", "--mqtt", f"127.0.0.1:{port}/lab/{n}") for n in range(rigs)]
        assert all(run.wait() == 0 for run in runs)
        time.sleep(1)

    lines = (line.split(" ", 1) for line in Path("heard").read_text().splitlines())
    published = {(topic, (row := json.loads(payload))["scan"], row["signals"]["bath"]["value"]) for topic, payload in lines}
    tables = ((n, list(csv.reader(Path(f"rig{n}/log.csv").read_text().splitlines()))[1:]) for n in range(rigs))
    logged = {(f"lab/{n}/row", int(cells[0]), float(cells[3])) for n, table in tables for cells in table}
    overruns = sum(Path(f"rig{n}/events.csv").read_text().count(",overrun,") for n in range(rigs))
    yield f"{rigs} rigs at one scan a second, to one mosquitto", f"{len(logged & published):,} of {len(logged):,} logged rows arrived with their values; {overruns} overruns"
