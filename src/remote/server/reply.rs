//! Replies, and the headers that every one has.

use std::io;

use http_body_util::channel::{Channel, Sender};
use http_body_util::{Either, Full};
use hyper::body::Bytes;
use hyper::header::{CONTENT_TYPE, HeaderValue, WWW_AUTHENTICATE};
use hyper::{Response, StatusCode};
use serde_json::json;

pub const JSON: &str = "application/json";
/// No other site can embed a reply, and the page can load nothing from elsewhere.
const ALWAYS: [(&str, &str); 6] = [
    ("cache-control", "no-store"),
    (
        "content-security-policy",
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    ("cross-origin-resource-policy", "same-origin"),
    ("referrer-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
    ("x-frame-options", "DENY"),
];

pub type HttpReply = Response<Either<Full<Bytes>, Channel<Bytes, io::Error>>>;
pub type RouteResult = Result<HttpReply, HttpError>;
/// The writing end of a reply that comes piece by piece.
pub type Pipe = Sender<Bytes, io::Error>;

#[derive(Debug)]
pub struct HttpError {
    pub status: StatusCode,
    why: String,
}

impl HttpError {
    pub fn new(status: StatusCode, why: impl Into<String>) -> Self {
        Self {
            status,
            why: why.into(),
        }
    }

    pub fn into_reply(self) -> HttpReply {
        let mut reply = whole(JSON, json!({ "error": self.why }).to_string());
        *reply.status_mut() = self.status;
        if self.status == StatusCode::UNAUTHORIZED {
            reply
                .headers_mut()
                .insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        reply
    }
}

pub fn whole(kind: &'static str, body: impl Into<Bytes>) -> HttpReply {
    headed(kind, Response::new(Either::Left(Full::new(body.into()))))
}

pub fn piped(kind: &'static str) -> (Pipe, HttpReply) {
    let (pipe, body) = Channel::new(1);
    (pipe, headed(kind, Response::new(Either::Right(body))))
}

fn headed(kind: &'static str, mut reply: HttpReply) -> HttpReply {
    for (name, value) in ALWAYS {
        reply
            .headers_mut()
            .insert(name, HeaderValue::from_static(value));
    }
    reply
        .headers_mut()
        .insert(CONTENT_TYPE, HeaderValue::from_static(kind));
    reply
}
