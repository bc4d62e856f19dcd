"""Checks --mqtt against mosquitto, and /metrics against promtool."""

import csv
import json
import os
import subprocess
import sys
import time
import unittest
import urllib.request
from pathlib import Path

from support import ALIO, PeerTest, connect_when_listening, free_port

RIG = """
[scan]
period = "50ms"
[instrument.coupler]
protocol = "hp-coupler"
port = "emulated"
baud = 115200
conversion = "1ms"
[input.y]
channel = 1
[plant.y]
kind = "constant"
value = 1.0
[computed."tempé"]
formula = "y / (floor(t) % 2)"
unit = 'µ\\m'
[alarm.high]
input = "y"
high = 0.5
"""


def wait_until(condition):
    for _ in range(1800):
        if found := condition():
            return found
        time.sleep(0.05)
    raise TimeoutError


class Watching(PeerTest):
    def setUp(self):
        super().setUp()
        self.rig = self.folder / 'a+b#"c.toml'
        self.rig.write_text(RIG)
        self.port = free_port()

    def alio(self, *flags, **variables):
        command = [ALIO, "run", self.rig, "--out", self.folder / "run", *flags]
        environment = {**os.environ, "ALIO_TOKEN": "only-for-tests", **variables}
        run = self.enterContext(subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True))
        self.addCleanup(run.kill)
        return run

    def broker(self, *settings):
        """It keeps its subscribers' sessions, so that they miss nothing across a restart."""
        lines = [f"listener {self.port} 127.0.0.1", "user root", "persistence true", f"persistence_location {self.folder}/", "max_queued_messages 0"]
        (self.folder / "broker.conf").write_text("\n".join([*lines, *(settings or ["allow_anonymous true"]), ""]))
        broker = self.start("/usr/sbin/mosquitto", "-c", self.folder / "broker.conf")
        connect_when_listening(self.port).close()
        return broker

    def subscriber(self, *flags):
        return ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(self.port), "-q", "1", "-W", "60", *flags]

    def retained(self, topic, *flags):
        return subprocess.check_output(self.subscriber("-t", topic, "-C", "1", *flags), text=True).strip()

    def events(self):
        path = self.folder / "run/events.csv"
        return path.read_text() if path.exists() else ""

    def test_no_row_is_lost_to_a_broker_that_comes_late_and_restarts(self):
        def stop(broker):
            broker.terminate()
            broker.wait()

        session = self.subscriber("-c", "-i", "archive", "-t", "#", "-F", "%t %p")
        broker = self.broker()
        subprocess.run([*session, "-E"], check=True)
        stop(broker)
        run = self.alio("--mqtt", f"mqtt://127.0.0.1:{self.port}")
        for absence in 1, 2:
            wait_until(lambda absence=absence: self.events().count("is away") == absence)
            broker = self.broker()
            wait_until(lambda absence=absence: self.events().count("is back") == absence)
            if absence == 1:
                wait_until(lambda: "fault-cleared" in self.events())
                stop(broker)
        run.terminate()
        self.assertNotIn("warning", run.communicate()[1])

        heard = {}
        for line in self.start(*session).stdout:
            topic, payload = line.strip().split(" ", 1)
            heard.setdefault(topic.removeprefix('alio/a_b_"c/'), []).append(payload)
            if payload == "ended":
                break
        rows = {row["scan"]: row["signals"]["tempé"]["value"] for row in map(json.loads, heard["row"])}
        with open(self.folder / "run/log.csv") as log:
            logged = {int(row[0]): float(row[4]) if row[4] else None for row in list(csv.reader(log))[1:]}
        self.assertEqual(rows, logged)
        self.assertEqual(set(rows.values()), {None, 1.0})
        self.assertLessEqual({"event": "raised", "alarm": "high", "severity": "warning"}.items(), json.loads(heard["alarm"][0]).items())
        self.assertEqual(self.retained("alio/+/state"), "ended")

    def test_a_run_that_is_killed_leaves_its_will(self):
        subprocess.run(["mosquitto_passwd", "-c", "-b", self.folder / "users", "lab", "sesame"], check=True)
        self.broker(f"password_file {self.folder}/users")
        login = "-u", "lab", "-P", "sesame"
        run = self.alio("--mqtt", f"lab@127.0.0.1:{self.port}/lab/oven", ALIO_MQTT_PASSWORD="sesame")
        self.assertEqual(self.retained("lab/oven/state", *login), "running")
        wait_until(lambda: "high" in self.retained("lab/oven/alarms", *login))
        run.kill()
        wait_until(lambda: self.retained("lab/oven/state", *login) == "lost")

    def test_a_broker_that_never_comes_fails_no_run(self):
        run = self.alio("--mqtt", f"127.0.0.1:{self.port}", "--scans", "5")
        self.assertIn("did not reach the broker", run.communicate()[1])
        self.assertEqual(run.returncode, 0)

    def test_promtool_accepts_the_metrics_whatever_the_names(self):
        url = self.alio("--serve", "0").stderr.readline().split()[-1]
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

        def with_value():
            with opener.open(url + "/metrics") as reply:
                text = reply.read().decode()
            return text if r'alio_value{rig="a+b#\"c",signal="tempé",unit="µ\\m"} 1' in text else None

        promtool = Path(sys.prefix) / "bin/promtool"
        checked = subprocess.run([promtool, "check", "metrics"], input=wait_until(with_value), capture_output=True, text=True, check=False)
        self.assertEqual((checked.returncode, checked.stderr), (0, ""))


unittest.main()
