//! Takes a command from a request to the hub, and its answer back.

use std::net::IpAddr;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::StatusCode;
use hyper::body::{Body, Incoming};
use serde::Deserialize;
use serde_json::json;
use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};

use super::reply::{HttpError, JSON, RouteResult, whole};
use super::{REQUEST_TIME, Site};
use crate::hub::{Hub, RunPhase};
use crate::remote::allowance::Allowance;
use crate::run::{OrderKind, lock};
use crate::source::text::printable;

const LARGEST_BODY: usize = 16 << 10;
const LONGEST_NAME: usize = 40;
const BURST: u32 = 200;
const SPACING: Duration = Duration::from_millis(20);
const ANSWER_TIME: Duration = Duration::from_secs(10);
pub const STOP_TIME: Duration = Duration::from_secs(60);

pub struct Commands {
    allowance: Mutex<Allowance>,
}

#[derive(Deserialize)]
struct CommandBody {
    command: String,
    /// What the sender calls itself. Only its address is known for sure.
    sender: Option<String>,
}

impl Commands {
    pub fn new() -> Self {
        Self {
            allowance: Mutex::new(Allowance::new(BURST, SPACING, Instant::now())),
        }
    }

    pub async fn take(&self, body: Incoming, from: IpAddr, site: &Site) -> RouteResult {
        let refused = |why: String| HttpError::new(StatusCode::UNPROCESSABLE_ENTITY, why);
        let asked = read(body).await?;
        let name = asked.sender.unwrap_or_default();
        if site.guard.token.is_in(&asked.command) || site.guard.token.is_in(&name) {
            return Err(refused(
                "it holds the token, which must not get into the log".into(),
            ));
        }
        let kind = match asked.command.trim() {
            stop if is_stop(stop) => OrderKind::Stop,
            command => OrderKind::Command(command.parse().map_err(refused)?),
        };
        if !kind.is_urgent() && lock(&self.allowance).spend(Instant::now()).is_err() {
            return Err(HttpError::new(
                StatusCode::TOO_MANY_REQUESTS,
                "commands are coming too fast",
            ));
        }
        let is_stop = kind == OrderKind::Stop;
        let (reply, answer) = oneshot::channel();
        site.hub.order(&sender(&name, from), kind, move |given| {
            _ = reply.send(given)
        });
        match timeout(ANSWER_TIME, answer).await {
            Ok(Ok(_)) if is_stop => outcome_of_stop(&site.hub).await,
            Ok(Ok(answer)) => Ok(whole(
                JSON,
                json!({ "answer": answer.map_err(refused)? }).to_string(),
            )),
            _ => Err(HttpError::new(
                StatusCode::GATEWAY_TIMEOUT,
                "the scan task has not answered, and may yet carry the command out",
            )),
        }
    }
}

pub fn is_stop(command: &str) -> bool {
    command.trim().eq_ignore_ascii_case("stop")
}

/// Whoever stops a run from afar needs to know whether its outputs are safe.
async fn outcome_of_stop(hub: &Hub) -> RouteResult {
    let began = Instant::now();
    while began.elapsed() < STOP_TIME {
        match &hub.model().phase {
            RunPhase::Ended => {
                return Ok(whole(
                    JSON,
                    json!({ "answer": "the run has ended" }).to_string(),
                ));
            }
            RunPhase::Failed(why) => {
                return Err(HttpError::new(
                    StatusCode::INTERNAL_SERVER_ERROR,
                    format!("the run has ended, and has failed: {why}"),
                ));
            }
            _ => {}
        }
        sleep(Duration::from_millis(10)).await;
    }
    Err(HttpError::new(
        StatusCode::GATEWAY_TIMEOUT,
        "the run is still stopping",
    ))
}

async fn read(body: Incoming) -> Result<CommandBody, HttpError> {
    let too_large = || {
        HttpError::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("a request has at most {LARGEST_BODY} bytes"),
        )
    };
    if body.size_hint().lower() > LARGEST_BODY as u64 {
        return Err(too_large());
    }
    let bytes = match timeout(REQUEST_TIME, Limited::new(body, LARGEST_BODY).collect()).await {
        Ok(Ok(body)) => body.to_bytes(),
        Ok(Err(error)) if error.is::<LengthLimitError>() => return Err(too_large()),
        _ => {
            return Err(HttpError::new(
                StatusCode::REQUEST_TIMEOUT,
                "the request did not come whole",
            ));
        }
    };
    serde_json::from_slice(&bytes).map_err(|error| {
        HttpError::new(
            StatusCode::BAD_REQUEST,
            format!(r#"send JSON such as {{"command": "safe"}}: {error}"#),
        )
    })
}

fn sender(name: &str, from: IpAddr) -> String {
    let name: String = printable(name.trim())
        .replace('@', "_")
        .chars()
        .take(LONGEST_NAME)
        .collect();
    let at = if name.is_empty() { "" } else { "@" };
    format!("{name}{at}{}", from.to_canonical())
}
