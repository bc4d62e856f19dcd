"""What alio is compared with. compare.py runs each of these as a process of its own."""

import os
import sys
import time
from pathlib import Path
from typing import Any


def visa(port: str, count: str) -> None:
    import pyvisa

    meter: Any = pyvisa.ResourceManager("@py").open_resource(f"ASRL{port}::INSTR", read_termination="\r\n", write_termination="\n")
    meter.write("ROUT:SCAN (@101)")
    for _ in range(int(count)):
        assert float(meter.query("READ?")) == 1.5


def bare(port: str, count: str) -> None:
    import tty

    line = os.open(port, os.O_RDWR | os.O_NOCTTY)
    tty.setraw(line)
    os.write(line, b"ROUT:SCAN (@101)\n")
    for _ in range(int(count)):
        os.write(line, b"READ?\n")
        assert os.read(line, 100).endswith(b"\n")


def paced(port: str, scans: str) -> None:
    """Sends the bytes of a scan of four channels and one output, and prints the time that a scan takes."""
    import tty

    line, starts = os.open(port, os.O_RDWR | os.O_NOCTTY), []
    tty.setraw(line)
    os.write(line, b"COFCON@2I1400411\\")
    for _ in range(int(scans) + 2):
        starts.append(time.perf_counter())
        for _ in range(4):
            os.write(line, b"@1C?")
            assert os.read(line, 100).endswith(b"\n")
        os.write(line, b"@5N03GG")
    print((starts[-1] - starts[1]) / int(scans))


def modbus(port: str, count: str) -> None:
    from pymodbus.client import ModbusTcpClient

    with ModbusTcpClient("127.0.0.1", port=int(port)) as client, open("peer.csv", "w", buffering=1) as log:
        for row in range(int(count)):
            (word,) = client.read_holding_registers(0).registers
            assert word == 215
            log.write(f"{row},{time.time():.3f},{word / 10}\n")


def model(count: str) -> None:
    from simple_pid import PID
    from tclab import TCLabModel

    board, pid = TCLabModel(synced=False), PID(5, 0.05, 0, setpoint=40, sample_time=None, output_limits=(0, 100))
    for second in range(int(count)):
        board.update(second)
        board.Q1(pid(board.T1, dt=1))


def fmu(count: str) -> None:
    from simple_pid import PID

    sys.path.insert(0, str(Path(__file__).parent.parent / "tests/models"))
    from board import start_in_fmpy

    (instance, put, get), pid = start_in_fmpy(Path.cwd(), 2), PID(5, 0.05, 0, setpoint=40, sample_time=None, output_limits=(0, 100))
    for second in range(int(count)):
        put([0], [pid(get([1])[0], dt=1)])
        instance.doStep(second, 1)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
