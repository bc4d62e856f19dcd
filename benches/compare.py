#!/usr/bin/env python3
"""Measures alio beside its peers, in one run. Linux only.

    python3 benches/compare.py [MEASURE ...]

It builds the binary with the `dist` profile, and installs the peers into target/peers. It needs about 5 GB of scratch space.
"""

import contextlib
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from harness import (
    ALIO,
    HERE,
    METER,
    MODBUS,
    PYTHON,
    ROOT,
    TARGET,
    TCLAB,
    Results,
    cores_kept_awake,
    coupler,
    emulator,
    in_turns,
    lateness_of_scans,
    measure,
    p99,
    per_item,
    run,
    scan_times,
    scanner,
)
from watching import many_rigs, watchers, watchers_memory


def reading() -> Results:
    with emulator(METER, "--speed", "max") as port:
        own = per_item(lambda count: run(METER, "--port", port, "--scans", count), 50_000, "cpu")
        visa, bare = (per_item(partial(measure, PYTHON, HERE / "peers.py", peer, port), 20_000, "cpu") for peer in ("visa", "bare"))
    yield "CPU per reading over a pseudo-terminal", f"{own * 1e6:.1f} µs; pyvisa-py {visa * 1e6:.0f} µs, {visa / own:.1f} times more; bare write and read {bare * 1e6:.1f} µs"


def collectd(port: str) -> float:
    """It cannot be asked to go flat out, so it reads every millisecond."""
    Path("collectd.conf").write_text(
        f'Hostname "here"\nBaseDir "{Path.cwd()}"\nTypesDB "/usr/share/collectd/types.db"\nInterval 0.001\nReadThreads 1\nWriteThreads 1\n'
        f'LoadPlugin csv\nLoadPlugin modbus\n<Plugin csv>\nDataDir "{Path.cwd()}/collected"\n</Plugin>\n<Plugin modbus>\n'
        '<Data "t">\nRegisterBase 0\nRegisterType Int16\nType gauge\nInstance "t"\n</Data>\n'
        f'<Host "here">\nAddress "127.0.0.1"\nPort "{port}"\nInterval 0.001\n<Slave 1>\nCollect "t"\n</Slave>\n</Host>\n</Plugin>\n'
    )
    shutil.rmtree("collected", ignore_errors=True)
    took = measure("timeout", "--preserve-status", 10, "/usr/sbin/collectd", "-f", "-C", "collectd.conf")
    return took.cpu / sum(path.read_text().count(",215") for path in Path("collected").glob("*/*/*"))


def modbus() -> Results:
    subprocess.run(["cc", "-O2", "-o", "c-loop", HERE / "modbus.c", "-lmodbus"], check=True)
    with emulator(MODBUS, "--speed", "max", "--listen", "127.0.0.1:0") as address:
        port = address.rsplit(":", 1)[1]
        own, in_c = in_turns(partial(run, MODBUS, "--port", address, "--scans"), partial(measure, "./c-loop", port), count=30_000, quantity="cpu")
        in_python, daemon = per_item(partial(measure, PYTHON, HERE / "peers.py", "modbus", port), 10_000, "cpu"), collectd(port)
    yield "CPU per Modbus TCP reading", f"{own * 1e6:.1f} µs, {own / in_c:.2f} times the C loop's {in_c * 1e6:.1f} µs; pymodbus {in_python * 1e6:.0f} µs; collectd {daemon * 1e6:.0f} µs"


def simulation() -> Results:
    rigs = {"one loop, coupler protocol": coupler(1), "one loop, TCLab protocol": TCLAB, "`lund-1973`": (ROOT / "rigs/lund-1973.toml").read_text()}
    for name, rig in rigs.items():
        own, peer = in_turns(partial(run, rig, "--speed", "max", "--scans"), partial(measure, PYTHON, HERE / "peers.py", "model"), count=100_000, quantity="wall")
        yield f"Simulated scans a second, {name}", f"{1 / own:,.0f}, {peer / own:.2f} times the {1 / peer:,.0f} of tclab with simple-pid"


def paced_line() -> Results:
    rig, scans, bytes_time = coupler(4, "0s", 9600), 100, (4 * (4 + 13) + 7) * 11 / 9600

    def own(port: str) -> float:
        run(rig, "--port", port, "--scans", scans + 1)
        times = scan_times()
        return (times[-1] - times[0]) / scans

    def bare(port: str) -> float:
        return float(subprocess.check_output([PYTHON, HERE / "peers.py", "paced", port, str(scans)]))

    def excess(host: Callable[[str], float]) -> float:
        with emulator(rig) as port:
            return 100 * (host(port) / bytes_time - 1)

    for name, cores in ("", contextlib.nullcontext), (", with no core left idle", cores_kept_awake):
        with cores():
            rounds = [[excess(own), excess(bare)] for _ in range(3)]
        over, least = map(statistics.median, zip(*rounds))
        yield f"Scan time at 9600 baud{name}", f"{over:.2f} % over the bytes' own {bytes_time * 1e3:.2f} ms; a bare write and read {least:.2f} %"


def lateness() -> Results:
    rig, own, bare, drifts = coupler(1, "10ms"), [], [], []
    for _ in range(3):
        with emulator(rig, "--speed", "max") as port:
            run(rig, "--port", port, "--scans", 1000, terminal=True)
        late = lateness_of_scans()
        own += late
        drifts.append(statistics.median(late[-200:]) - statistics.median(late[:200]))
        began = time.perf_counter()
        for slot in range(1, 1001):
            time.sleep(max(0, began + slot * 0.01 - time.perf_counter()))
            bare.append(time.perf_counter() - began - slot * 0.01)
    yield "p99 lateness at 10 ms, dashboard on", f"{p99(own):.0f} µs; a bare sleep loop {p99(bare):.0f} µs, so {p99(own) / p99(bare):.1f} times; drift {statistics.median(drifts) * 1e6:+.0f} µs in 10 s"


def scaling() -> Results:
    for channels, scans in (5, 100_000), (5, 1_000_000), (50, 100_000):
        took = run(coupler(channels), "--speed", "max", "--scans", scans)
        yield f"{scans:,} scans of {channels} channels", f"{took.wall / scans * 1e6:.1f} µs a scan, {took.mb:.0f} MB"


def footprint() -> Results:
    short, long = (run(scanner(), "--speed", "max", "--scans", scans) for scans in (10_000, 100_000))
    yield "Memory at 120 channels, after 10,000 and 100,000 scans", f"{short.mb:.1f} and {long.mb:.1f} MB"


def streaming() -> Results:
    run(coupler(10), "--speed", "max", "--scans", 1_000_000)
    for name, arguments in ("Replay", ["replay", "run", "--out", "run/again"]), ("Decode", ["decode", "hp-coupler", "run/wire.rec"]), ("Plot", ["plot", "run", "-o", "run/plot.png"]):
        took = measure(ALIO, *arguments)
        yield f"{name} of 10 million readings", f"{10 / took.wall:.1f} million a second, {took.mb:.0f} MB"


def resume() -> Results:
    run(coupler(1), "--speed", "max", "--scans", 10_000_000)
    log = Path("run/log.csv")

    def until_next_row() -> float:
        size, began = log.stat().st_size, time.perf_counter()
        with subprocess.Popen([ALIO, "run", "rig.toml", "--resume", "run"], stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
            while log.stat().st_size == size:
                assert child.poll() is None, "the run did not resume"
                time.sleep(0.001)
            took = time.perf_counter() - began
            child.kill()
        return took

    yield "Resume after 10 million scans", f"{1000 * max(until_next_row() for _ in range(3)):.0f} ms to the next row on disk, the slowest of three"


def dashboard() -> Results:
    short, long = (measure(ALIO, "run", "bath", "--for", length, terminal=True) for length in ("2s", "32s"))
    yield "Dashboard at one scan a second", f"{100 * (long.cpu - short.cpu) / 30:.2f} % of a core"
    day, week = (measure(ALIO, "run", "bath", "--for", length, "--speed", "max", terminal=True) for length in ("1d", "7d"))
    yield "Dashboard over a simulated day and week", f"{day.mb:.0f} MB and {week.mb:.0f} MB"


def medians(bench: str, **environment: str) -> dict[str, str]:
    """Gives each of a Rust benchmark's lines by its name, with its median."""
    ran = subprocess.run(["cargo", "bench", "--quiet", "--bench", bench], cwd=ROOT, env={**os.environ, **environment}, check=True, capture_output=True, text=True)
    rows = [line.split("│") for line in ran.stdout.splitlines() if line.startswith(("├─", "╰─"))]
    return {row[0].split()[1]: row[2].strip() for row in rows}


def programs() -> Results:
    found = medians("programs")
    yield "A logic cycle of 4096 words", found["logic_4096_words"] + ", the median"
    yield "A cascade cycle", found["cascade"] + ", the median"


def models() -> Results:
    sys.path.insert(0, str(ROOT / "tests/models"))
    from board import build

    build(Path.cwd(), 2)
    rig = TCLAB.split("[plant.")[0] + '[plant.p]\nkind = "fmu"\nfile = "board.fmu"\ninputs.power = "heater"\noutputs.t1 = "sensor1"\n'
    scan = per_item(lambda count: run(rig, "--speed", "max", "--scans", count), 200_000, "cpu")
    peer = per_item(lambda count: measure(PYTHON, HERE / "peers.py", "fmu", count), 300_000, "cpu")
    found = medians("models", FMU_RIG=str(Path("rig.toml").resolve()))
    yield "A formula of 20 operations", found["formula_of_20_operations"] + ", the median"
    yield "A PID and a step of an FMU", f"{found['loop_round_an_fmu']}, the median; FMPy with simple-pid {peer * 1e6:.1f} µs"
    yield "The same loop as a whole scan, with the TCLab protocol", f"{scan * 1e6:.1f} µs of CPU"


def main() -> None:
    measures = {job.__name__: job for job in (reading, modbus, simulation, paced_line, lateness, scaling, footprint, streaming, resume, dashboard, programs, models, watchers, watchers_memory, many_rigs)}
    if unknown := set(sys.argv[1:]) - set(measures):
        sys.exit(f"there is no measure {unknown.pop()}: choose from {', '.join(measures)}")
    subprocess.run(["cargo", "build", "--quiet", "--profile", "dist"], cwd=ROOT, check=True)
    subprocess.run(["bash", ROOT / "tests/peers/install", TARGET / "peers"], check=True)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        print("| Measure | Result |\n|---|---|")
        for name in sys.argv[1:] or measures:
            for row in measures[name]():
                print("| {} | {} |".format(*row), flush=True)


if __name__ == "__main__":
    main()
