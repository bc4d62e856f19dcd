//! `--serve`, `alio send` and `--detach`.

use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use rustix::process::{Pid, Signal, WaitOptions, getsid, kill_process, waitpid};
use serde_json::{Value, json};

use crate::support::*;

fn lab() -> Lab {
    Lab::with_rig("50ms", &[QUICK_COUPLER, Y_AND_U, P_LOOP])
}

/// Each server-sent event's name and data.
fn events(stream: impl Read) -> impl Iterator<Item = (String, Value)> {
    let mut lines = BufReader::new(stream).lines().map(Result::unwrap);
    std::iter::from_fn(move || {
        let name = lines.find_map(|line| Some(line.strip_prefix("event: ")?.into()))?;
        Some((
            name,
            serde_json::from_str(lines.next()?.strip_prefix("data: ")?).unwrap(),
        ))
    })
}

#[test]
fn a_command_is_answered_shown_at_once_journalled_with_its_sender_and_replayed() {
    let lab = lab();
    let mut served = lab.serve("");
    assert_eq!(
        served.json("/api/status")["signals"]["y"],
        json!({ "value": 1.0, "unit": "V", "fault": null })
    );
    assert_eq!(served.command("set hold.setpoint 3").0, 200);
    assert_eq!(
        served.json("/api/status")["signals"]["hold.setpoint"]["value"],
        3.0
    );
    for (command, why) in [
        ("set u 1", "put that in manual"),
        ("sit", "did you mean `set`"),
        (&format!("note {TOKEN}!"), "token"),
    ] {
        let (status, body) = served.command(command);
        assert_eq!(status, 422);
        assert_has(&body, why);
    }
    assert_eq!(served.command("note a\tb\n9.000000 operator safe").0, 200);
    wait_until("the loop follows", || {
        served.json("/api/status")["signals"]["u"]["value"] == 5.0
    });

    let send = |words: &str| {
        lab.command(&format!("send {} {words}", served.address))
            .env("USER", "=ada")
            .output()
            .unwrap()
    };
    let outcomes = ["set hold.gain 1", "set y -1", "stop"]
        .map(send)
        .map(|sent| {
            (
                sent.status.code().unwrap(),
                String::from_utf8(sent.stdout).unwrap(),
            )
        });
    assert_eq!(
        outcomes,
        [
            (0, "set hold.gain 1.0\n".into()),
            (1, String::new()),
            (0, "the run has ended\n".into())
        ]
    );
    served.run.wait().exits(0);
    lab.alio(&format!("send {} safe", served.address))
        .exits(1)
        .says("cannot reach");

    lab.assert_replays("run");
    for line in [
        ",operator,127.0.0.1,set hold.setpoint 3.0",
        ",refused,'=ada@127.0.0.1,",
        "stopping: asked by =ada@127.0.0.1",
    ] {
        assert_has(&lab.read("run/events.csv"), line);
    }
    assert!(!lab.read("run/wire.rec").contains(TOKEN));
    assert_eq!(lab.sent("run").pop().unwrap().1, SAFE_WORD);
}

#[test]
fn the_stream_has_the_logs_rows_and_a_fault_is_never_a_number() {
    let lab = lab();
    lab.write(
        "rig.toml",
        lab.read("rig.toml") + "[switch.cut]\n[computed.z]\nformula = 'y / (3 - 3 * cut)'\n",
    );
    let mut served = lab.serve("");
    let mut stream = events(served.begin("GET /api/stream", "", ""));
    let mut seen = vec![stream.next().unwrap()];
    assert_has(
        &served.get("/metrics"),
        r#"alio_value{rig="rig",signal="z",unit=""} 0.333"#,
    );
    served.command("set cut on");
    let faulty = json!({ "value": null, "unit": "", "fault": "division by zero" });
    wait_until("the fault shows", || {
        served.json("/api/status")["signals"]["z"] == faulty
    });
    let metrics = served.get("/metrics");
    assert!(!metrics.contains(r#"alio_value{rig="rig",signal="z""#));
    assert_has(&metrics, "alio_fault{rig=\"rig\",signal=\"z\"} 1\n");
    let download = served.get("/log.csv");
    served.command("stop");
    seen.extend(stream);
    served.run.wait().exits(0);

    assert!(download.ends_with('\n') && lab.read("run/log.csv").starts_with(&download));
    assert_eq!(
        seen.last().unwrap(),
        &("end".into(), json!({ "state": "ended", "failure": null }))
    );
    assert!(
        seen.iter()
            .any(|(name, data)| name == "event" && data["message"] == "set cut 1.0")
    );
    let rows: Vec<&Value> = seen
        .iter()
        .filter(|(name, _)| name == "row")
        .map(|(_, row)| row)
        .collect();
    let streamed: Vec<_> = rows
        .iter()
        .map(|row| row["signals"]["z"]["value"].as_f64())
        .collect();
    assert_eq!(
        streamed,
        lab.table("run/log.csv").cells("z")[rows[0]["scan"].as_u64().unwrap() as usize..]
    );
}

#[test]
fn what_is_not_allowed_or_too_large_changes_nothing() {
    let lab = lab();
    let served = lab.serve("");
    let (right, safe) = (
        format!("Authorization: Bearer {TOKEN}\r\n"),
        r#"{"command": "safe"}"#,
    );
    let with = |header: &str| format!("{right}{header}\r\n");
    for (route, headers, body, status) in [
        ("POST /api/command", String::new(), safe, 401),
        (
            "POST /api/command",
            "Authorization: Bearer \r\n".into(),
            safe,
            401,
        ),
        (
            &format!("POST /api/command?token={TOKEN}"),
            String::new(),
            safe,
            401,
        ),
        ("GET /api/command", right.clone(), safe, 405),
        (
            "POST /api/command",
            with("Origin: http://evil.example"),
            safe,
            403,
        ),
        ("GET /log.csv", "Host: evil.example\r\n".into(), "", 403),
        ("POST /api/command", right.clone(), "command=safe", 400),
        (
            "POST /api/command",
            right.clone(),
            &(" ".repeat(20_000) + safe),
            413,
        ),
        (
            "POST /api/command",
            with(&format!("X: {}", "x".repeat(40_000))),
            safe,
            431,
        ),
        ("GET /../rig.toml", String::new(), "", 404),
        ("GET /api/history?signal=x", String::new(), "", 400),
    ] {
        assert_eq!(served.ask(route, &headers, body).0, status, "{route}");
    }
    assert_eq!(served.json("/api/status")["alarms"], json!([]));
}

#[test]
fn no_crowd_keeps_a_safe_out() {
    let lab = lab();
    let served = lab.serve("");
    let status = |stream: &mut std::net::TcpStream| {
        let mut start = [0; 12];
        stream.read_exact(&mut start).unwrap();
        String::from_utf8_lossy(&start[9..]).into_owned()
    };
    let mut watchers: Vec<_> = (0..151)
        .map(|_| served.begin("GET /api/stream", "", ""))
        .collect();
    assert_eq!(
        watchers
            .iter_mut()
            .map(status)
            .filter(|status| status == "503")
            .count(),
        1
    );
    let mut idlers: Vec<_> = (0..100).map(|_| served.open("GET / HT")).collect();
    assert_eq!(served.command("safe").0, 200);
    assert!(matches!(idlers[0].read(&mut [0]), Ok(0) | Err(_)));
    assert_has(&served.get("/metrics"), "alio_watchers{rig=\"rig\"} 150");
}

#[test]
fn a_watcher_that_stalls_is_told_what_it_has_missed() {
    let lab = lab();
    let served = lab.serve("--speed max");
    let mut stream = events(served.begin("GET /api/stream", "", ""));
    let mut scan = stream.find(|(name, _)| name == "row").unwrap().1["scan"]
        .as_u64()
        .unwrap();
    wait_until("the run is far ahead", || {
        served.json("/api/status")["scan"].as_u64().unwrap() > scan + 20_000
    });
    let mut has_missed = false;
    for (name, data) in &mut stream {
        if name == "gap" {
            scan += data["missed"].as_u64().unwrap();
            has_missed = true;
            continue;
        }
        scan += 1;
        assert_eq!(data["scan"], scan);
        if has_missed {
            return;
        }
    }
    panic!("the stream has ended");
}

#[test]
fn a_resumed_run_serves_its_whole_history() {
    let lab = lab();
    lab.play("10s", &["at = '5s', do = 'set hold.setpoint 3'"]);
    let served = Served::of(lab.start("run rig.toml --resume run/steps --serve 0"));
    wait_until("the past is read", || {
        served.get("/api/events").contains("set hold.setpoint 3")
    });
    let history = served.json("/api/history?signal=hold.setpoint");
    let points = history["hold.setpoint"]["points"].as_array().unwrap();
    assert_eq!(points[0], json!([0.0, 2.0]));
    assert!(points.contains(&json!([9.0, 3.0])) && points.iter().any(|point| point[1].is_null()));
}

#[test]
fn a_made_token_is_only_in_a_file_of_its_owner() {
    let lab = lab();
    let mut served = Served::of(
        lab.start_command(
            lab.command("run rig.toml --out run --serve :0")
                .env_remove("ALIO_TOKEN"),
        ),
    );
    let file = fs::read_dir(lab.path("state/alio"))
        .unwrap()
        .next()
        .unwrap()
        .unwrap()
        .path();
    let token = fs::read_to_string(&file).unwrap();
    assert_eq!(
        (
            token.trim().len(),
            file.metadata().unwrap().permissions().mode() & 0o777
        ),
        (32, 0o600)
    );
    let stop = format!("send {} stop", served.address);
    lab.alio(&stop).exits(1).says("token");
    assert!(
        lab.command(&stop)
            .env_remove("ALIO_TOKEN")
            .output()
            .unwrap()
            .status
            .success()
    );
    let said = served.run.wait().exits(0).err;
    assert!(!file.exists() && !(said + &lab.read("run/wire.rec")).contains(token.trim()));
}

#[test]
fn a_bad_start_leaves_no_run_behind_detached_or_not() {
    let lab = lab();
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    for detach in ["", "--detach"] {
        let run = |flags: &str| {
            lab.alio(&format!("run rig.toml --out run {detach} {flags}"))
                .exits(2)
        };
        run(&format!("--serve {}", taken.local_addr().unwrap())).says("cannot listen");
        assert!(
            !run("--mqtt me:hunter2@127.0.0.1")
                .says("ALIO_MQTT_PASSWORD")
                .err
                .contains("hunter2")
        );
    }
    assert!(!lab.path("run").exists());
}

#[test]
fn a_detached_run_has_no_terminal_and_ends_safe() {
    let lab = lab();
    let id = lab
        .alio("run rig.toml --out run --detach --for 2min")
        .exits(0)
        .out;
    let id = Pid::from_raw(id.trim().parse().unwrap()).unwrap();
    assert_eq!(getsid(Some(id)), Ok(id));
    lab.wait_for_rows("run", 3);
    kill_process(id, Signal::TERM).unwrap();
    wait_until("it sums up", || {
        lab.read("run/messages.txt").contains("are in run")
    });
    assert_eq!(lab.sent("run").pop().unwrap().1, SAFE_WORD);
}

#[test]
fn the_manuals_service_starts_a_run_and_then_resumes_it() {
    let lab = lab();
    let page = fs::read_to_string(project_file("docs/watching.md")).unwrap();
    let line = page
        .lines()
        .find_map(|line| line.strip_prefix("ExecStart="))
        .unwrap();
    // systemd turns $$ into $.
    let line = line
        .replace("$$", "$")
        .replace("/usr/local/bin/alio", ALIO)
        .replace("oven.toml", "rig.toml")
        .replace("8080", "0 --scans 2");
    for _ in 0..2 {
        lab.start_command(
            Command::new("sh")
                .args(["-c", &line])
                .current_dir(lab.path(""))
                .env("ALIO_TOKEN", TOKEN),
        )
        .wait()
        .exits(0);
    }
    assert_eq!(
        lab.table("run/log.csv").numbers("scan"),
        [0.0, 1.0, 2.0, 3.0]
    );
}

#[test]
fn an_answered_safe_shows_at_once_and_outlives_a_crash() {
    let lab = Lab::with_rig("1min", &[QUICK_COUPLER, Y_AND_U, P_LOOP]);
    let mut served = lab.serve("");
    assert_eq!(served.json("/api/status")["signals"]["u"]["value"], 2.5);
    assert_eq!(served.command("safe").0, 200);
    let status = served.json("/api/status");
    served.run.child.kill().unwrap();
    served.run.wait();
    assert_eq!(status["signals"]["u"]["value"], Value::Null);
    assert_has(&status["reasons"]["u"].to_string(), "safe");
    lab.alio("run rig.toml --resume run --scans 1").exits(0);
    assert_eq!(lab.table("run/log.csv").last("u"), 0.0);
}

#[test]
fn a_command_that_has_waited_through_an_outage_is_refused() {
    let lab = lab();
    let served = lab.serve("");
    served.run.signal(Signal::STOP);
    // The signal takes effect only some time after it has been sent.
    waitpid(
        Some(Pid::from_child(&served.run.child)),
        WaitOptions::UNTRACED,
    )
    .unwrap();
    let stopped = std::time::Instant::now();
    let mut late = served.begin(
        "POST /api/command",
        &format!("Authorization: Bearer {TOKEN}\r\n"),
        r#"{"command": "acknowledge"}"#,
    );
    wait_until("it is an outage", || stopped.elapsed().as_secs() >= 4);
    served.run.signal(Signal::CONT);
    assert_has(
        &std::io::read_to_string(&mut late).unwrap(),
        "while the run stood still",
    );
    assert_eq!(
        served.json("/api/status")["alarms"][0]["acknowledged"],
        false
    );
}

#[test]
fn a_stop_that_cannot_make_the_outputs_safe_says_so_to_its_sender() {
    let lab = lab();
    let (emulator, port) = lab.emulate("rig.toml --listen 127.0.0.1:0");
    let served = lab.serve(&format!("--port {port}"));
    drop(emulator);
    lab.alio(&format!("send {} stop", served.address))
        .exits(1)
        .says("has failed")
        .says("safe");
}
