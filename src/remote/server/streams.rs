//! The two streams of news: server-sent events for anyone, and frames for an attached dashboard.
//!
//! Each piece of news is encoded once, into a ring that all its watchers share. One that falls behind misses the
//! oldest pieces, so a stalled watcher costs nothing but its own buffer.

use std::sync::Arc;
use std::time::Duration;

use hyper::StatusCode;
use hyper::body::Bytes;
use hyper::header::HeaderValue;
use tokio::sync::broadcast::error::{RecvError, TryRecvError};
use tokio::sync::broadcast::{self, Receiver, Sender};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{sleep, timeout};

use super::Site;
use super::downloads::PIECE;
use super::reply::{HttpError, Pipe, RouteResult, piped};
use crate::hub::{Hub, News, RunView, Subscriber};
use crate::remote::frames::{self, Greeting};
use crate::remote::json;
use crate::rig::Rig;
use crate::scan::Plan;

/// Well under the limit on connections, so that there is always room for a command.
const MOST_WATCHERS: usize = 150;
const RING_BYTES: usize = 2 << 20;
const HEARTBEAT: Duration = Duration::from_secs(1);
/// What comes within this time goes out in one write.
const GATHERING: Duration = Duration::from_millis(40);

#[derive(Clone)]
struct StreamChunk {
    bytes: Bytes,
    is_last: bool,
}

#[derive(Clone)]
struct Rings {
    plan: Arc<Plan>,
    public: Sender<StreamChunk>,
    dashboard: Sender<StreamChunk>,
}

pub struct Streams {
    rings: Rings,
    greeting: Bytes,
    seats: Arc<Semaphore>,
}

struct StreamClient {
    pipe: Pipe,
    ring: Receiver<StreamChunk>,
    heartbeat: Bytes,
    /// What it is told when it has missed so many pieces.
    gap: fn(u64) -> StreamChunk,
    _seat: OwnedSemaphorePermit,
}

impl Subscriber for Rings {
    fn hear(&mut self, news: &News, _model: &RunView) {
        let is_last = matches!(news, News::Phase(phase) if phase.is_over());
        let pass = |ring: &Sender<StreamChunk>, encode: &dyn Fn() -> Option<Bytes>| {
            if let Some(bytes) = (ring.receiver_count() > 0).then(encode).flatten() {
                let _ = ring.send(StreamChunk { bytes, is_last });
            }
        };
        pass(&self.dashboard, &|| frames::encode(news));
        pass(&self.public, &|| match news {
            News::Row(row) => Some(event("row", &json::row(&self.plan, row))),
            News::Notice(notice) => Some(event("event", &json::text(&json::event(notice)))),
            News::Phase(phase) if is_last => Some(event("end", &json::text(&json::ending(phase)))),
            _ => None,
        });
    }
}

/// `json` has no line break, so nothing in it can start another event.
fn event(name: &str, json: &str) -> Bytes {
    ["event: ", name, "\ndata: ", json, "\n\n"].concat().into()
}

impl Streams {
    pub fn start(rig: &Rig, hub: &Hub) -> Self {
        let row_bytes = 100 + 70 * rig.plan.signals.len();
        let rows = (RING_BYTES / row_bytes).clamp(16, 1024);
        let rings = Rings {
            plan: rig.plan.clone(),
            public: broadcast::channel(rows).0,
            // Most of its pieces are traffic: two or more small ones for each channel in each scan.
            dashboard: broadcast::channel(8192).0,
        };
        hub.listen(rings.clone());
        Self {
            rings,
            greeting: frames::encode(&Greeting::of(rig)).unwrap_or_default(),
            seats: Arc::new(Semaphore::new(MOST_WATCHERS)),
        }
    }

    pub fn watchers(&self) -> usize {
        MOST_WATCHERS - self.seats.available_permits()
    }

    fn seat(&self) -> Result<OwnedSemaphorePermit, HttpError> {
        let seat = self.seats.clone().try_acquire_owned();
        seat.map_err(|_| HttpError::new(StatusCode::SERVICE_UNAVAILABLE, "too many are watching"))
    }

    pub fn public(&self, hub: &Hub) -> RouteResult {
        const HEARTBEAT: Bytes = Bytes::from_static(b":\n\n");
        let (mut pipe, mut reply) = piped("text/event-stream");
        // nginx would otherwise hold the events back.
        reply
            .headers_mut()
            .insert("x-accel-buffering", HeaderValue::from_static("no"));
        let model = hub.model();
        if model.phase.is_over() {
            let _ = pipe.try_send(hyper::body::Frame::data(event(
                "end",
                &json::text(&json::ending(&model.phase)),
            )));
            return Ok(reply);
        }
        let watcher = StreamClient {
            pipe,
            ring: self.rings.public.subscribe(),
            heartbeat: HEARTBEAT,
            gap: |missed| StreamChunk {
                bytes: event("gap", &format!(r#"{{"missed":{missed}}}"#)),
                is_last: false,
            },
            _seat: self.seat()?,
        };
        tokio::spawn(watcher.follow());
        Ok(reply)
    }

    pub async fn for_dashboard(&self, site: &Site) -> RouteResult {
        let turn = site.turn_for_large_reply().await?;
        let (pipe, mut reply) = piped("application/octet-stream");
        reply.headers_mut().insert(
            frames::FORMAT_HEADER,
            HeaderValue::from_static(frames::FORMAT),
        );
        // No news passes while the model is held, so the ring goes on just where the copy ends.
        let (model, ring) = {
            let model = site.hub.model();
            (
                frames::encode(&News::Model(model.clone().into())),
                self.rings.dashboard.subscribe(),
            )
        };
        let mut watcher = StreamClient {
            pipe,
            ring,
            heartbeat: frames::HEARTBEAT,
            // Its model cannot be mended, so it has to ask for a new one.
            gap: |_| StreamChunk {
                bytes: frames::HEARTBEAT,
                is_last: true,
            },
            _seat: self.seat()?,
        };
        let opening = [self.greeting.clone(), model.unwrap_or_default()];
        tokio::spawn(async move {
            for piece in opening.iter().flat_map(|frame| frame.chunks(PIECE)) {
                watcher
                    .pipe
                    .send_data(Bytes::copy_from_slice(piece))
                    .await
                    .ok()?;
            }
            drop((opening, turn));
            watcher.follow().await
        });
        Ok(reply)
    }
}

impl StreamClient {
    async fn follow(mut self) -> Option<()> {
        loop {
            let mut piece = match timeout(HEARTBEAT, self.ring.recv()).await {
                Ok(Ok(piece)) => piece,
                Ok(Err(RecvError::Lagged(missed))) => (self.gap)(missed),
                Ok(Err(RecvError::Closed)) => return None,
                Err(_) => StreamChunk {
                    bytes: self.heartbeat.clone(),
                    is_last: false,
                },
            };
            let mut gathered = piece.bytes.to_vec();
            while !piece.is_last && gathered.len() < PIECE {
                piece = match self.ring.try_recv() {
                    Ok(piece) => piece,
                    Err(TryRecvError::Lagged(missed)) => (self.gap)(missed),
                    Err(TryRecvError::Empty | TryRecvError::Closed) => break,
                };
                gathered.extend_from_slice(&piece.bytes);
            }
            let is_behind = gathered.len() >= PIECE;
            self.pipe.send_data(gathered.into()).await.ok()?;
            if piece.is_last {
                return None;
            }
            if !is_behind {
                sleep(GATHERING).await;
            }
        }
    }
}
