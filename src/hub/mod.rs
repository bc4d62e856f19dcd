//! Stands between a run and all who watch it, on a thread of its own.
//!
//! The run's [`Feed`] sends it [`News`]. From that it keeps a [`RunView`], which the dashboard and the server read, and it
//! passes each piece on to its [`Subscriber`]s. Orders go the other way, each with an id, a sender and an answer.

mod earlier;
mod feed;
mod history;
mod model;

use std::collections::HashMap;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;
use std::time::{Duration, Instant};

pub use feed::Feed;
pub use model::{News, OwnedRow, RunPhase, RunView, Traffic};

use crate::observer::OrderId;
use crate::record::WhenFull;
use crate::run::{Controls, Order, OrderKind, lock, platform};
use crate::scan::{Answer, Plan};

const MOST_BATCHES: usize = 256;
/// The scan task makes the status, so it is asked for one no more often than this.
const STATUS_EVERY: Duration = Duration::from_millis(100);
/// Orders pile up only while the scan task hangs, or under a flood.
const MOST_UNANSWERED: usize = 256;
const ENDED: &str = "the run has ended";

/// It is called on the hub's thread, so it must never wait: what it cannot pass on at once goes into a bounded queue.
pub trait Subscriber: Send {
    /// The model has not yet taken the news.
    fn hear(&mut self, news: &News, model: &RunView);
}

#[derive(Clone)]
pub struct Hub {
    shared: Arc<HubState>,
    batches: SyncSender<Vec<News>>,
}

struct HubState {
    plan: Arc<Plan>,
    /// A replay has none, and nor has a run in another process.
    controls: Option<Controls>,
    model: Mutex<RunView>,
    listeners: Mutex<Vec<Box<dyn Subscriber>>>,
    askers: Mutex<Askers>,
}

/// Those who wait for an answer.
#[derive(Default)]
struct Askers {
    waiting: HashMap<OrderId, Box<dyn FnOnce(Answer) + Send>>,
    count: u64,
    is_closed: bool,
}

impl Askers {
    fn add(&mut self, reply: impl FnOnce(Answer) + Send + 'static) -> OrderId {
        self.count += 1;
        self.waiting.insert(OrderId(self.count), Box::new(reply));
        OrderId(self.count)
    }
}

impl Hub {
    pub fn start(plan: &Arc<Plan>, controls: Option<Controls>) -> Self {
        let shared = Arc::new(HubState {
            plan: plan.clone(),
            controls,
            model: Mutex::new(RunView::new(plan)),
            listeners: Mutex::default(),
            askers: Mutex::default(),
        });
        let (batches, incoming) = mpsc::sync_channel(MOST_BATCHES);
        let own = shared.clone();
        thread::spawn(move || own.pass_on(&incoming));
        Self { shared, batches }
    }

    pub fn plan(&self) -> &Arc<Plan> {
        &self.shared.plan
    }

    pub fn feed(&self, when_full: WhenFull) -> Feed {
        Feed::new(self.batches.clone(), when_full)
    }

    pub fn listen(&self, listener: impl Subscriber + 'static) {
        lock(&self.shared.listeners).push(Box::new(listener));
    }

    /// No news is passed on while this is held, so hold it only to read from memory.
    pub fn model(&self) -> MutexGuard<'_, RunView> {
        lock(&self.shared.model)
    }

    pub fn tell(&self, news: News) {
        // It fails only if the hub's thread has panicked, and the run is worth more than its watchers.
        let _ = self.batches.send(vec![news]);
    }

    /// `reply` is called once, when the model shows the outcome. It must not wait.
    pub fn order(
        &self,
        sender: &str,
        kind: OrderKind,
        reply: impl FnOnce(Answer) + Send + 'static,
    ) {
        let mut askers = lock(&self.shared.askers);
        let room = MOST_UNANSWERED * if kind.is_urgent() { 2 } else { 1 };
        match &self.shared.controls {
            Some(_) if askers.waiting.len() >= room => {
                reply(Err("too many commands are waiting".into()))
            }
            Some(controls) if !askers.is_closed => controls.order(Order {
                id: askers.add(reply),
                sender: sender.into(),
                kind,
                given_at: platform::uptime(),
            }),
            _ => reply(Err(ENDED.into())),
        }
    }

    /// Adds a line to the run's events.
    pub fn note(&self, sender: &str, text: &str) {
        const LONGEST: usize = 500;
        let text: String = text.chars().take(LONGEST).collect();
        if let Ok(note) = format!("note {text}").parse() {
            self.order(sender, OrderKind::Command(note), drop);
        }
    }

    /// Returns when all that has been told is in the model, and has been heard.
    pub fn settle(&self) {
        const PATIENCE: Duration = Duration::from_secs(10);
        let (done, wait) = mpsc::channel();
        let id = lock(&self.shared.askers).add(move |_| _ = done.send(()));
        self.tell(News::Answer(id, Ok(String::new())));
        let _ = wait.recv_timeout(PATIENCE);
    }

    /// Tells everyone that the run is over, with why it counts as failed if it does.
    pub fn end(&self, failures: &[String]) {
        lock(&self.shared.askers).is_closed = true;
        self.tell(News::Phase(if failures.is_empty() {
            RunPhase::Ended
        } else {
            RunPhase::Failed(failures.join("; "))
        }));
        self.settle();
        for (_, reply) in lock(&self.shared.askers).waiting.drain() {
            reply(Err(ENDED.into()));
        }
    }
}

impl HubState {
    fn pass_on(&self, incoming: &Receiver<Vec<News>>) {
        let (mut is_status_old, mut may_ask_at) = (true, Instant::now());
        loop {
            if is_status_old && Instant::now() >= may_ask_at {
                self.controls.iter().for_each(Controls::refresh);
                is_status_old = false;
                may_ask_at = Instant::now() + STATUS_EVERY;
            }
            let patience = if is_status_old {
                may_ask_at.saturating_duration_since(Instant::now())
            } else {
                Duration::MAX
            };
            match incoming.recv_timeout(patience) {
                Ok(batch) => {
                    is_status_old |= batch
                        .iter()
                        .any(|news| matches!(news, News::Row(_) | News::Notice(_)));
                    self.take(batch);
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    }

    fn take(&self, batch: Vec<News>) {
        let (mut model, mut listeners) = (lock(&self.model), lock(&self.listeners));
        for news in batch {
            if let News::Answer(id, answer) = news {
                if let Some(reply) = lock(&self.askers).waiting.remove(&id) {
                    reply(answer);
                }
                continue;
            }
            for listener in listeners.iter_mut() {
                listener.hear(&news, &model);
            }
            model.take(news, &self.plan);
        }
    }
}

#[cfg(test)]
mod tests;
