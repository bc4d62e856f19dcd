"""Tests two controllers that are not alio's: firmware under simavr, and the manual's script on `tclab`.

bash tests/peers/install target/peers
target/peers/bin/python tests/controllers/check.py target/debug/alio
"""

import os
import re
import shlex
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path
from xml.etree import ElementTree

ALIO = Path(sys.argv.pop(1)).resolve()
HERE = Path(__file__).resolve().parent
ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
CORE = ARDUINO / "cores/arduino"
UNO = ["-mmcu=atmega328p", "-DF_CPU=16000000L", "-DDECIMAL_DIG=__DECIMAL_DIG__", "-Os"]
INCLUDES = ["-I", CORE, "-I", ARDUINO / "variants/standard"]
STRICT = ["-Wall", "-Wextra", "-Werror"]


class Controllers(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def call(self, *command):
        subprocess.run(command, cwd=self.folder, check=True)

    def failed_claims(self, *arguments):
        folders = [str(ALIO.parent), str(Path(sys.executable).parent), os.environ["PATH"]]
        done = subprocess.run(
            [ALIO, "test", "--junit", "results.xml", *arguments],
            cwd=self.folder,
            env=os.environ | {"PATH": os.pathsep.join(folders)},
            check=False,
        )
        cases = list(ElementTree.parse(self.folder / "results.xml").iter("testcase"))
        self.assertEqual([case for case in cases if case.find("skipped") is not None], [])
        failed = [case.get("name") for case in cases if case.find("failure") is not None]
        self.assertEqual(done.returncode, 1 if failed else 0)
        return failed

    def failed_claims_of_firmware(self, *options):
        core = [CORE / name for name in ("wiring.c", "wiring_analog.c", "wiring_digital.c", "hooks.c", "main.cpp")]
        self.call("avr-g++", *UNO, *INCLUDES, *STRICT, "-std=gnu++11", *options, "-c", HERE / "thermostat.cpp")
        self.call("avr-gcc", *UNO, *INCLUDES, "-w", *core, "thermostat.o", "-lm", "-o", "firmware.elf")
        self.call("cc", *STRICT, "-O2", HERE / "board.c", "-lsimavr", "-lelf", "-o", "board")
        with subprocess.Popen(["./board", "firmware.elf"], cwd=self.folder, stdout=subprocess.PIPE, text=True) as board:
            try:
                port = next(line.split()[-1] for line in board.stdout if line.startswith("pins on"))
                return self.failed_claims(HERE / "broken-probe.toml", "--port", port)
            finally:
                board.terminate()

    def test_the_thermostat_passes(self):
        self.assertEqual(self.failed_claims_of_firmware(), [])

    def test_the_thermostat_fails_without_its_sensor_check(self):
        self.assertEqual(self.failed_claims_of_firmware("-DNO_SENSOR_CHECK"), ["it stops heating"])

    def test_the_guide_goes_from_red_to_green(self):
        guide = (HERE / "../../docs/testing-a-controller.md").read_text()
        blocks = re.findall(r"```(\w+)\n(.*?)```", guide, re.DOTALL)
        for _, text in blocks:
            if name := re.match(r"# (\S+\.(?:py|toml))\n", text):
                (self.folder / name[1]).write_text(text)
        command = shlex.split(re.search(r"^\$ alio test (.*)", guide, re.MULTILINE)[1])
        self.assertEqual(self.failed_claims(*command), ["the heater goes off", "it never overheats"])
        self.assertIn("<h1>Failed", (self.folder / "report.html").read_text())

        change = next(text for language, text in blocks if language == "diff").splitlines()
        old, new = ("\n".join(line[1:] for line in change if line[0] == sign) for sign in "-+")
        script = self.folder / "thermostat.py"
        script.write_text(script.read_text().replace(old, new))
        self.call(sys.executable, "-m", "ruff", "check", "--quiet", script)
        self.call(sys.executable, "-m", "mypy", "--strict", "--ignore-missing-imports", script)
        self.assertEqual(self.failed_claims(*command), [])
        self.assertIn("<h1>Passed", (self.folder / "report.html").read_text())


if __name__ == "__main__":
    unittest.main()
