//! Which request gets what.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use hyper::body::Incoming;
use hyper::header::{ALLOW, HeaderValue};
use hyper::{Method, Request, StatusCode};
use include_dir::{Dir, include_dir};
use serde_json::Value;

use super::guard::Need;
use super::reply::{HttpError, HttpReply, JSON, RouteResult, whole};
use super::{Site, charts, downloads, metrics};
use crate::record::{EVENTS, LOG};
use crate::remote::json;
use crate::run::lock;

static PAGE: Dir = include_dir!("$CARGO_MANIFEST_DIR/src/remote/page");
const LAST_EVENTS: usize = 200;
const COMMAND: &str = "/api/command";

/// The other end of a connection.
pub struct Peer {
    pub address: SocketAddr,
    /// It has a stream, a file or a command under way. Each of those has a limit of its own.
    pub is_at_work: AtomicBool,
}

pub async fn answer(request: Request<Incoming>, peer: &Peer, site: &Site) -> HttpReply {
    let allowed = if request.uri().path() == COMMAND {
        "POST"
    } else {
        "GET, HEAD"
    };
    peer.is_at_work.store(false, Ordering::Relaxed);
    let mut reply = route(request, allowed, peer, site)
        .await
        .unwrap_or_else(HttpError::into_reply);
    let is_piped = matches!(reply.body(), http_body_util::Either::Right(_));
    peer.is_at_work.store(is_piped, Ordering::Relaxed);
    if reply.status() == StatusCode::METHOD_NOT_ALLOWED {
        reply
            .headers_mut()
            .insert(ALLOW, HeaderValue::from_static(allowed));
    }
    reply
}

async fn route(request: Request<Incoming>, allowed: &str, peer: &Peer, site: &Site) -> RouteResult {
    let (head, body) = request.into_parts();
    let (path, query) = (head.uri.path(), head.uri.query().unwrap_or_default());
    let file = page_file(path);
    let need = match file {
        Some(_) => Need::Page,
        None if head.method == Method::POST => Need::Commanding,
        None => Need::Reading,
    };
    site.guard.admit(&head.headers, need)?;
    if !allowed.split(", ").any(|method| head.method == method) {
        return Err(HttpError::new(
            StatusCode::METHOD_NOT_ALLOWED,
            format!("this route takes {allowed}"),
        ));
    }
    let (hub, plan) = (&site.hub, site.hub.plan());
    match path {
        COMMAND => {
            peer.is_at_work.store(true, Ordering::Relaxed);
            site.commands.take(body, peer.address.ip(), site).await
        }
        "/api/status" => {
            *lock(&site.last_asked_for_status) = Some(Instant::now());
            Ok(whole(
                JSON,
                json::status(&site.name, &site.instance, plan, &hub.model()),
            ))
        }
        "/api/rig" => Ok(whole(JSON, site.description.clone())),
        "/api/events" => {
            let model = hub.model();
            let last = model
                .notices
                .range(model.notices.len().saturating_sub(LAST_EVENTS)..);
            Ok(whole(
                JSON,
                json::text(&last.map(json::event).collect::<Value>()),
            ))
        }
        "/api/history" => charts::history(query, hub),
        "/api/stream" => site.streams.public(hub),
        "/api/dashboard" => site.streams.for_dashboard(site).await,
        "/metrics" => Ok(whole(
            metrics::KIND,
            metrics::text(&site.name, plan, &hub.model(), site.streams.watchers()),
        )),
        "/log.csv" => downloads::table(LOG, site).await,
        "/events.csv" => downloads::table(EVENTS, site).await,
        _ => file.ok_or_else(|| HttpError::new(StatusCode::NOT_FOUND, "there is no such route")),
    }
}

fn page_file(path: &str) -> Option<HttpReply> {
    let name = if path == "/" {
        "index.html"
    } else {
        path.strip_prefix('/')?
    };
    let kind = match name.rsplit('.').next()? {
        "html" => "text/html; charset=utf-8",
        "js" => "text/javascript; charset=utf-8",
        "css" => "text/css; charset=utf-8",
        "svg" => "image/svg+xml",
        _ => "text/plain; charset=utf-8",
    };
    Some(whole(kind, PAGE.get_file(name)?.contents()))
}
