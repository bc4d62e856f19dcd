//! Talks to a run's server, for `alio send` and `alio attach`.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use http_body_util::{BodyExt, Full, Limited};
use hyper::body::{Bytes, Incoming};
use hyper::header::{AUTHORIZATION, CONTENT_TYPE, HOST};
use hyper::{Method, Request, Response, StatusCode, Uri};
use hyper_util::rt::TokioIo;
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::place::{port_of, with_host};
use super::server::{STOP_TIME, is_stop};
use super::{Token, TokenFile};
use crate::scan::{Answer, OperatorCommand};
use crate::source::text::printable;

const CONNECTING: Duration = Duration::from_secs(5);
/// Longer than the server waits for the scan task.
const ANSWERING: Duration = Duration::from_secs(15);
const CLOSING: Duration = Duration::from_secs(3);
const LARGEST_ANSWER: usize = 1 << 20;

#[derive(Debug, Clone)]
pub struct Url {
    /// With its port.
    host: String,
    /// Where a proxy has put the routes.
    path: String,
}

impl FromStr for Url {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const FORM: &str = "give it as http://HOST:PORT, or only a port on this computer";
        let rest = match text.split_once("://") {
            None => text,
            Some(("http", rest)) => rest,
            Some(("https", _)) => {
                return Err("alio speaks no TLS: reach the run through an SSH tunnel".into());
            }
            Some(_) => return Err(FORM.into()),
        };
        let (host, path) = rest.split_once('/').unwrap_or((rest, ""));
        let uri: Uri = format!("http://{}/{path}", with_host(host))
            .parse()
            .map_err(|_| FORM)?;
        let authority = uri
            .authority()
            .filter(|authority| !authority.host().is_empty())
            .ok_or(FORM)?;
        if authority.as_str().contains('@') {
            return Err(format!(
                "a URL takes no user or password: put the token in {}",
                Token::VARIABLE
            ));
        }
        let port = port_of(authority, 80)?;
        Ok(Self {
            host: format!("{}:{port}", authority.host()),
            path: uri.path().trim_end_matches('/').into(),
        })
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "http://{}{}", self.host, self.path)
    }
}

#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    #[error("cannot reach {0}: {1}")]
    Unreachable(Url, String),
    /// The request may have arrived.
    #[error("no answer from {0}: {1}")]
    NoAnswer(Url, String),
    #[error("the run wants its token: put the right one in {}", Token::VARIABLE)]
    Unauthorised,
    #[error("{1}")]
    Status(StatusCode, String),
    /// Trying again will not help.
    #[error("{0}")]
    Unfit(String),
}

#[derive(Clone)]
pub struct Client {
    pub url: Url,
    /// With none, that of a run which this user has started on this computer is looked for.
    token: Option<Token>,
}

impl Client {
    pub fn new(url: Url, token: Option<Token>) -> Self {
        Self { url, token }
    }

    /// An error means that the run has not judged the command.
    pub fn command(&self, command: &str) -> anyhow::Result<Answer> {
        let user = ["USER", "USERNAME", "LOGNAME"]
            .into_iter()
            .find_map(|name| std::env::var(name).ok());
        let body = json!({ "command": command, "sender": user }).to_string();
        let runtime = super::runtime()?;
        let outcome = runtime.block_on(async {
            let patience = if is_stop(command) {
                ANSWERING + STOP_TIME
            } else {
                ANSWERING
            };
            let response = self
                .ask(Method::POST, "/api/command", body, patience)
                .await?;
            let answer = text_of(response, "answer").await;
            if is_stop(command) {
                let _ = timeout(CLOSING, self.until_closed()).await;
            }
            answer.ok_or_else(|| {
                ClientError::Unfit(format!("{} does not answer as alio does", self.url))
            })
        });
        // A name that is still being looked up is not waited for.
        runtime.shutdown_background();
        match outcome {
            Ok(done) => Ok(Ok(done)),
            Err(ClientError::Status(StatusCode::UNPROCESSABLE_ENTITY, why)) => Ok(Err(why)),
            Err(trouble @ ClientError::NoAnswer(..)) => {
                anyhow::bail!("{trouble}; the command may have been carried out")
            }
            Err(trouble) => Err(trouble.into()),
        }
    }

    /// A script may want the port for its next run.
    async fn until_closed(&self) {
        while TcpStream::connect(&self.url.host).await.is_ok() {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    }

    pub(super) async fn get(&self, route: &str) -> Result<Response<Incoming>, ClientError> {
        self.ask(Method::GET, route, String::new(), ANSWERING).await
    }

    async fn ask(
        &self,
        method: Method,
        route: &str,
        body: String,
        patience: Duration,
    ) -> Result<Response<Incoming>, ClientError> {
        let stream = within(CONNECTING, TcpStream::connect(&self.url.host)).await;
        let stream = stream.map_err(|why| ClientError::Unreachable(self.url.clone(), why))?;
        let token = self
            .token
            .clone()
            .or_else(|| TokenFile::find(stream.peer_addr().ok()?));
        let mut request = Request::builder()
            .method(method)
            .uri(format!("{}{route}", self.url.path))
            .header(HOST, &self.url.host)
            .header(CONTENT_TYPE, "application/json");
        if let Some(token) = token {
            request = request.header(AUTHORIZATION, format!("Bearer {}", token.reveal()));
        }
        let request = request
            .body(Full::new(Bytes::from(body)))
            .map_err(|error| ClientError::Unfit(error.to_string()))?;
        let exchange = async {
            let (mut sender, connection) =
                hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
            tokio::spawn(connection);
            sender.send_request(request).await
        };
        let response = within(patience, exchange)
            .await
            .map_err(|why| ClientError::NoAnswer(self.url.clone(), why))?;
        match response.status() {
            StatusCode::OK => Ok(response),
            StatusCode::UNAUTHORIZED => Err(ClientError::Unauthorised),
            status => {
                let why = text_of(response, "error").await;
                Err(ClientError::Status(
                    status,
                    why.unwrap_or_else(|| format!("{} answers {status}", self.url)),
                ))
            }
        }
    }
}

pub(super) async fn within<T, E: fmt::Display>(
    limit: Duration,
    work: impl Future<Output = Result<T, E>>,
) -> Result<T, String> {
    match timeout(limit, work).await {
        Ok(outcome) => outcome.map_err(|error| error.to_string()),
        Err(_) => Err(format!("nothing came for {} s", limit.as_secs())),
    }
}

async fn text_of(response: Response<Incoming>, key: &str) -> Option<String> {
    let body = within(
        ANSWERING,
        Limited::new(response.into_body(), LARGEST_ANSWER).collect(),
    )
    .await
    .ok()?;
    let json: Value = serde_json::from_slice(&body.to_bytes()).ok()?;
    Some(printable(json.get(key)?.as_str()?).into())
}

/// A command, and where its answer goes. `None` ends the deliveries.
type Parcel = Option<(OperatorCommand, Sender<Answer>)>;

/// Delivers a dashboard's commands in their order, so that the dashboard never waits for the network.
pub struct Courier(Sender<Parcel>);

/// The courier's work, which outlasts the dashboard: a `safe` that is given just before leaving still has to go out.
pub struct Deliveries {
    queue: Sender<Parcel>,
    thread: JoinHandle<BTreeSet<String>>,
}

impl Courier {
    pub fn start(client: Client) -> (Self, Deliveries) {
        let (queue, parcels) = mpsc::channel();
        let thread = thread::spawn(move || deliver(&client, &parcels));
        (Self(queue.clone()), Deliveries { queue, thread })
    }

    pub fn send(&self, command: OperatorCommand, reply: Sender<Answer>) {
        let _ = self.0.send(Some((command, reply)));
    }
}

impl Deliveries {
    /// Waits for those that are under way. Gives those that may never have arrived.
    pub fn finish(self) -> BTreeSet<String> {
        let _ = self.queue.send(None);
        self.thread.join().unwrap_or_default()
    }
}

fn deliver(client: &Client, parcels: &Receiver<Parcel>) -> BTreeSet<String> {
    let mut undelivered = BTreeSet::new();
    while let Ok(Some((command, reply))) = parcels.recv() {
        let command = command.to_string();
        let error = match client.command(&command) {
            Ok(answer) => {
                undelivered.remove(&command);
                let _ = reply.send(answer);
                continue;
            }
            Err(error) => error,
        };
        // Those that have waited behind it would arrive when nobody expects them any more.
        let dropped: Vec<Parcel> = parcels.try_iter().collect();
        let more = if dropped.iter().any(Option::is_some) {
            "; the commands after it were not sent"
        } else {
            ""
        };
        let _ = reply.send(Err(format!("{error}{more}")));
        undelivered.insert(command);
        undelivered.extend(
            dropped
                .iter()
                .flatten()
                .map(|(command, _)| command.to_string()),
        );
        if dropped.iter().any(Option::is_none) {
            break;
        }
    }
    undelivered
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_command_that_is_given_just_before_leaving_is_tried_and_its_loss_is_told() {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let url = listener.local_addr().unwrap().to_string().parse().unwrap();
        let hanging_up = thread::spawn(move || drop(listener.accept().unwrap()));
        let (courier, deliveries) = Courier::start(Client::new(url, Some(Token::make().unwrap())));
        courier.send(OperatorCommand::Safe, mpsc::channel().0);
        assert_eq!(Vec::from_iter(deliveries.finish()), ["safe"]);
        hanging_up.join().unwrap();
    }

    #[test]
    fn a_url_can_leave_out_what_is_obvious() {
        for (text, url) in [
            ("8080", "http://127.0.0.1:8080"),
            (":8080", "http://127.0.0.1:8080"),
            ("pi.lab:81", "http://pi.lab:81"),
            ("http://[::1]:81/", "http://[::1]:81"),
            ("http://pi.lab/oven/#x", "http://pi.lab:80/oven"),
        ] {
            assert_eq!(text.parse::<Url>().unwrap().to_string(), url);
        }
        for text in [
            "",
            "https://pi.lab",
            "ftp://pi.lab",
            "me:secret@pi.lab",
            "pi.lab:99999",
            "a b",
        ] {
            assert!(text.parse::<Url>().is_err(), "{text}");
        }
    }
}
