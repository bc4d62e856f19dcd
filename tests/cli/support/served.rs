//! A run that serves, and a plain HTTP client for it.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use serde_json::{Value, json};

use super::{Lab, Running, wait_until};

pub const TOKEN: &str = "a-token-only-for-tests";

pub struct Served {
    pub run: Running,
    pub address: String,
}

impl Lab {
    /// Runs `rig.toml` into the folder `run`, up to its first row.
    pub fn serve(&self, arguments: &str) -> Served {
        let port = if arguments.contains("--serve") {
            ""
        } else {
            "--serve 0"
        };
        Served::of(self.start(&format!("run rig.toml --out run {port} {arguments}")))
    }
}

impl Served {
    pub fn of(run: Running) -> Self {
        wait_until("it serves", || run.output().contains(" in run"));
        let output = run.output();
        let address = output
            .lines()
            .find_map(|line| line.strip_prefix("serving on http://"))
            .unwrap()
            .into();
        let served = Self { run, address };
        wait_until("it has a row", || {
            served.json("/api/status")["state"] == "running"
        });
        served
    }

    pub fn open(&self, request: &str) -> TcpStream {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        stream
            .set_read_timeout(Some(Duration::from_secs(90)))
            .unwrap();
        let _ = stream.write_all(request.as_bytes());
        stream
    }

    /// HTTP/1.0, so that a body comes as it is. Each header ends in CR LF.
    pub fn begin(&self, route: &str, headers: &str, body: &str) -> TcpStream {
        self.open(&format!(
            "{route} HTTP/1.0\r\nContent-Length: {}\r\n{headers}\r\n{body}",
            body.len()
        ))
    }

    /// Gives the status and the body.
    pub fn ask(&self, route: &str, headers: &str, body: &str) -> (u16, String) {
        let mut reply = Vec::new();
        let _ = self.begin(route, headers, body).read_to_end(&mut reply);
        let reply = String::from_utf8(reply).unwrap();
        (
            reply[9..12].parse().unwrap(),
            reply.split_once("\r\n\r\n").unwrap().1.into(),
        )
    }

    #[track_caller]
    pub fn get(&self, route: &str) -> String {
        let (status, body) = self.ask(&format!("GET {route}"), "", "");
        assert_eq!(status, 200, "{body}");
        body
    }

    pub fn json(&self, route: &str) -> Value {
        serde_json::from_str(&self.get(route)).unwrap()
    }

    pub fn command(&self, command: &str) -> (u16, String) {
        let body = json!({ "command": command }).to_string();
        self.ask(
            "POST /api/command",
            &format!("Authorization: Bearer {TOKEN}\r\n"),
            &body,
        )
    }
}
