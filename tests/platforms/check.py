"""Usage: check.py NATIVE FOREIGN Windows|Arm

Runs an alio for another platform under its emulator. The native one plays the instruments, and makes what is compared.
"""

import csv
import os
import signal
import subprocess
import sys
import tempfile
import time
import unittest
from pathlib import Path

NATIVE, FOREIGN = Path(sys.argv.pop(1)).resolve(), Path(sys.argv.pop(1)).resolve()
ROOT = Path(__file__).resolve().parents[2]
TOKEN = {"ALIO_TOKEN": "a-token-only-for-tests"}


def wait_until(condition):
    for _ in range(2400):
        if condition():
            return
        time.sleep(0.05)
    raise TimeoutError


class Platform:
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def start(self, *command, **streams):
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, **streams}
        process = self.enterContext(subprocess.Popen(command, cwd=self.folder, env={**os.environ, **TOKEN}, text=True, errors="replace", start_new_session=True, **streams))
        self.addCleanup(process.kill)
        return process

    def succeed(self, *command):
        process = self.start(*command)
        said = process.communicate(timeout=3600)[0]
        self.assertEqual(process.returncode, 0, said)
        return said

    def read(self, name):
        path = self.folder / name
        return path.read_text() if path.exists() else ""

    def column(self, name, heading):
        return [row[heading] for row in csv.DictReader(self.read(name).splitlines())]

    def test_the_scenarios_pass(self):
        names = sorted(path.stem for path in (ROOT / "rigs/scenarios").glob("*.toml"))
        self.assertGreater(len(names), 5)
        self.succeed(*self.alio, "test", *names)

    def test_a_recording_from_linux_replays_byte_for_byte(self):
        for rig in "bath", "lund-1973", "room", "mixed":
            self.succeed(NATIVE, "run", rig, "--speed", "max", "--scans", "300", "--out", rig)
            self.assertNotIn("another engine", self.succeed(*self.alio, "replay", rig, "--out", f"{rig}-again"))
            self.assertEqual((self.folder / rig / "log.csv").read_bytes(), (self.folder / f"{rig}-again/log.csv").read_bytes())

    def test_a_run_resumes_serves_and_tells_of_an_alarm(self):
        self.succeed(*self.alio, "run", "bath", "--scans", "2", "--out", "run")
        run = self.start(*self.alio, "run", "bath", "--resume", "run", "--serve", "0", "--on-alarm", self.tell)
        url = run.stdout.readline().split()[-1]
        wait_until(lambda: len(self.column("run/log.csv", "scan")) > 2)
        self.succeed(*self.alio, "send", url, "safe")
        wait_until(lambda: "raised safe" in self.read("told"))
        self.succeed(NATIVE, "send", url, "stop")
        self.assertEqual(run.wait(timeout=60), 0)
        self.succeed(NATIVE, "replay", "run", "--out", "again")

    def check_stop_on_a_port(self, how, reason):
        """The emulator's own log says what the heater really got."""
        emulator = self.start(NATIVE, "emulate", "bath", "--out", "plant", stderr=subprocess.DEVNULL)
        port = self.port_for(emulator.stdout.readline().split()[-1])
        run, stop = self.start_stoppable(how, "run", "bath", "--port", port, "--out", "run")
        wait_until(lambda: len(self.column("run/log.csv", "scan")) >= 4)
        stop()
        self.assertEqual(run.wait(timeout=60), 0, run.stdout.read())
        rows = len(self.column("plant/log.csv", "scan"))
        wait_until(lambda: len(self.column("plant/log.csv", "scan")) > rows + 1)
        heater = [float(cell) for cell in self.column("plant/log.csv", "heater [%]")]
        self.assertEqual((max(heater), heater[-1]), (100, 0))
        self.assertEqual(set(self.column("run/log.csv", "faults")), {""})
        self.assertAlmostEqual(float(self.column("run/log.csv", "bath [degC]")[0]), 21, delta=0.1)
        self.assertIn(f"stopping: {reason}", self.read("run/events.csv"))

    def test_ctrl_c_leaves_the_heater_safe(self):
        self.check_stop_on_a_port(self.interrupt, "interrupted")

    def test_a_closed_console_leaves_the_heater_safe(self):
        self.check_stop_on_a_port(self.close, "the terminal hung up")


class Arm(Platform, unittest.TestCase):
    alio = "qemu-aarch64", "-L", "/usr/aarch64-linux-gnu", "-E", f"LD_PRELOAD={FOREIGN.with_name('termios.so')}", FOREIGN
    tell = "echo $ALIO_EVENT $ALIO_ALARM >> told"
    interrupt, close = signal.SIGINT, signal.SIGHUP

    def port_for(self, device):
        return device

    def start_stoppable(self, how, *arguments):
        run = self.start(*self.alio, *arguments)
        return run, lambda: run.send_signal(how)


class Windows(Platform, unittest.TestCase):
    alio = "wine", FOREIGN
    tell = "echo !ALIO_EVENT! !ALIO_ALARM! >> told"
    # CTRL_C_EVENT, CTRL_CLOSE_EVENT and CTRL_LOGOFF_EVENT
    interrupt, close, log_off = "0", "2", "5"

    @classmethod
    def setUpClass(cls):
        # Without these, Wine offers to download .NET and a browser.
        os.environ.update(WINEDEBUG="-all", WINEDLLOVERRIDES="mscoree,mshtml,winemenubuilder.exe=")
        Path(os.environ["WINEPREFIX"]).mkdir(exist_ok=True)
        # Its services start here and stay, so that none of them holds a test's pipes.
        subprocess.run(["wineserver", "--persistent"], check=True, start_new_session=True, stderr=subprocess.DEVNULL)
        cls.addClassCleanup(subprocess.run, ["wineserver", "--kill"])
        subprocess.run(["wineboot"], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    def port_for(self, device):
        link = Path(os.environ["WINEPREFIX"]) / "dosdevices/com33"
        link.unlink(missing_ok=True)
        link.symlink_to(device)
        return "COM33"

    def start_stoppable(self, how, *arguments):
        line = subprocess.list2cmdline([f"Z:{FOREIGN}".replace("/", "\\"), *arguments])
        run = self.start("wine", FOREIGN.with_name("console.exe"), how, line, stdin=subprocess.PIPE)
        return run, lambda: print(file=run.stdin, flush=True)

    def test_logging_off_leaves_the_heater_safe(self):
        self.check_stop_on_a_port(self.log_off, "terminated")


unittest.main(verbosity=2)
