"""Checks alio's Modbus against others': its driver against pymodbus's server, and its emulator against mbpoll.

bash tests/peers/install target/peers
target/peers/bin/python tests/peers/modbus.py target/debug/alio
"""

import asyncio
import contextlib
import csv
import re
import socket
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

ALIO = Path(sys.argv.pop(1)).resolve()

RIG = """
[scan]
period = "0s"
[instrument.device]
protocol = "modbus"
port = "emulated"
address = 7
timeout = "30s"
{keys}
[input]
air = {{ channel = "holding 0", type = "i16", factor = 0.1 }}
wall = {{ channel = "input 0", type = "f32", word_order = "big" }}
door = {{ channel = "discrete 1" }}
taken = {{ channel = "holding 1", type = "u16" }}
{more}
[output]
heater = {{ channel = "holding 1", type = "u16", initial = 500 }}
total = {{ channel = "holding 2", type = "i32", word_order = "little", initial = -2, safe = 65536 }}
fan = {{ channel = "coil 2", initial = true }}
[plant]
air = {{ kind = "constant", value = -0.1 }}
wall = {{ kind = "constant", value = -12.5 }}
door = {{ kind = "constant", value = true }}
"""


def device():
    def bits(*values):
        return [SimData(0, values=[*values, *[False] * (16 - len(values))], datatype=DataType.BITS)]

    def words(*values):
        return [SimData(0, values=list(values), datatype=DataType.REGISTERS)]

    return SimDevice(7, simdata=(bits(), bits(False, True), words(0xFFFF, 0, 0, 0), words(0xC148, 0)))


@contextlib.contextmanager
def started(*command):
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()


class Modbus(unittest.IsolatedAsyncioTestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.rig = self.folder / "rig.toml"

    async def drive(self, server, port, keys):
        await server.serve_forever(background=True)
        self.rig.write_text(RIG.format(keys=keys, more='hole = { channel = "holding 99", type = "u16" }'))
        command = [ALIO, "run", self.rig, "--port", port, "--scans", "2", "--out", self.folder / "run"]
        await asyncio.to_thread(subprocess.run, command, check=True, capture_output=True)
        await server.shutdown()
        last = list(csv.DictReader((self.folder / "run/log.csv").read_text().splitlines()))[-1]
        values = [float(last[name]) for name in ("air", "wall", "door", "taken", "heater", "total", "fan")]
        self.assertEqual(values, [-0.1, -12.5, 1, 500, 500, -2, 1])
        self.assertEqual(last["faults"], "hole: Modbus exception 2: illegal data address")
        self.assertIn("safe outputs sent and confirmed", (self.folder / "run/events.csv").read_text())

    async def test_alio_drives_pymodbus_over_tcp(self):
        with socket.create_server(("127.0.0.1", 0)) as spare:
            address = spare.getsockname()
        await self.drive(ModbusTcpServer(device(), address=address), f"tcp://127.0.0.1:{address[1]}", "")

    async def test_alio_drives_pymodbus_over_a_serial_line_with_functions_15_and_16(self):
        ends = [self.folder / name for name in ("host", "device")]
        self.enterContext(started("socat", *(f"pty,raw,echo=0,link={end}" for end in ends)))
        async with asyncio.timeout(60):
            while not all(end.exists() for end in ends):
                await asyncio.sleep(0.01)
        await self.drive(ModbusSerialServer(device(), port=str(ends[1])), ends[0], "write_function = [15, 16]")

    def test_mbpoll_reads_and_writes_the_emulator(self):
        self.rig.write_text(RIG.format(keys="", more=""))
        for place in ["--listen", "127.0.0.1:0"], []:
            with self.subTest(place), started(ALIO, "emulate", self.rig, *place) as emulator:
                address = next(line.split()[-1] for line in emulator.stdout if " is on " in line)
                host, _, port = address.removeprefix("tcp://").partition(":")
                self.line = ["-p", port, host] if place else ["-m", "rtu", "-b", "9600", "-P", "none", address]
                self.assertEqual(self.poll("-t 4:hex -r 0"), ["0xFFFF"])
                self.assertEqual(self.poll("-t 3:float -B -r 0"), ["-12.5"])
                self.assertEqual(self.poll("-t 1 -r 1"), ["1"])
                for options, written, read in ("-t 4 -r 1", "500", "500"), ("-t 4:int -r 2", "65538", "65538"), ("-t 0 -r 2", "1", "1"):
                    self.poll(options, written)
                    self.assertEqual(self.poll(options), [read])
                with self.assertRaises(subprocess.CalledProcessError) as refusal:
                    self.poll("-t 4 -r 99")
                self.assertIn("Illegal data address", refusal.exception.stderr)

    def poll(self, options, *values):
        command = ["mbpoll", "-1", "-0", "-a", "7", "-o", "10", *options.split(), *self.line, *values]
        return re.findall(r"^\[\d+\]:\s+(\S+)", subprocess.run(command, check=True, capture_output=True, text=True).stdout, re.MULTILINE)


if __name__ == "__main__":
    unittest.main()
