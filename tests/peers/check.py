"""Checks alio against software that others wrote: Lewis's Julabo emulator, and pyvisa-py.

    bash tests/peers/install target/peers
    target/peers/bin/python tests/peers/check.py target/debug/alio
"""

import sys
import unittest
from pathlib import Path

import pyvisa
from support import PeerTest, connect_when_listening, free_port

JULABO = """
[scan]
period = "0s"
[instrument.circulator]
protocol = "julabo"
port = "tcp://127.0.0.1:{port}"
timeout = "30s"
[input]
bath.channel = "bath"
taken.channel = "setpoint"
[output]
setpoint = {{ channel = "setpoint", initial = {setpoint}, safe = 22.5 }}
circulate = {{ channel = "circulate", initial = true }}
"""

DAQ = """
[scan]
period = "1s"
[instrument.daq]
protocol = "keysight-34970a"
port = "emulated"
[input]
low.channel = 103
back.channel = 108
[output.dac]
channel = "dac304"
[plant]
low = { kind = "constant", value = 0.0042715 }
back = { kind = "lag", input = "dac", time_constant = "0s" }
"""


class Peers(PeerTest):
    def start_lewis(self):
        port = free_port()
        options = f"julabo-version-1: {{bind_address: 127.0.0.1, port: {port}}}"
        self.start(Path(sys.executable).with_name("lewis"), "julabo", "-o", "none", "-c", "0.01", "-p", options)
        connect_when_listening(port).close()
        return port

    def run_julabo(self, port, setpoint):
        return self.run_rig(JULABO.format(port=port, setpoint=setpoint), 12)

    def test_alio_reads_and_sets_lewis(self):
        port = self.start_lewis()
        rows = self.run_julabo(port, 30.5)
        self.assertEqual([row["faults"] for row in rows], [""] * 12)
        self.assertEqual((rows[0]["bath [degC]"], rows[-1]["taken [degC]"]), ("24.0", "30.5"))
        self.assertGreater(float(rows[-1]["bath [degC]"]), 24.0)
        with connect_when_listening(port) as line, line.makefile("rb") as replies:
            for query, safe in (b"IN_SP_00\r", 22.5), (b"IN_MODE_05\r", 0):
                line.sendall(query)
                self.assertEqual(float(replies.readline()), safe)

    def test_a_setpoint_that_lewis_ignores_is_a_fault(self):
        last = self.run_julabo(self.start_lewis(), 150)[-1]
        faults = "setpoint: the instrument did not take the value; circulate: held back until its setpoint is taken"
        self.assertEqual((last["setpoint [degC]"], last["faults"]), ("", faults))

    def test_pyvisa_reads_the_emulated_34970a(self):
        for place in ["--listen", "127.0.0.1:0"], []:
            with self.subTest(place):
                address = self.emulate(DAQ, *place)
                name = f"TCPIP::127.0.0.1::{address.rsplit(':')[-1]}::SOCKET" if place else f"ASRL{address}::INSTR"
                with pyvisa.ResourceManager("@py").open_resource(name, read_termination="\r\n", write_termination="\n", timeout=30_000) as daq:
                    self.assertEqual(daq.query("*IDN?"), "HEWLETT-PACKARD,34970A,0,13-2-2")
                    for command in "*RST", "SOUR:VOLT 2.5,(@304)", "CONF:VOLT:DC 10,0.003,(@108,103)":
                        daq.write(command)
                    self.assertEqual(daq.query_ascii_values("READ?"), [0.0042715, 2.5])
                    daq.write("NONSENSE")
                    self.assertEqual([daq.query("SYST:ERR?") for _ in range(2)], ['-113,"Undefined header"', '+0,"No error"'])


if __name__ == "__main__":
    unittest.main()
