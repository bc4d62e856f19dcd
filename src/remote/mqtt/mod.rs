//! Publishes a run to an MQTT broker, and keeps what it has to say while the broker is away.

mod broker;
mod outbox;

use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

pub use broker::Broker;
use outbox::{MessageKind, MqttOutbox};
use rumqttc::{
    AsyncClient, ConnectionError, Event, EventLoop, LastWill, MqttOptions, Outgoing, Packet, QoS,
};
use tokio::sync::Notify;
use tokio::time::timeout;

use super::alert::Alert;
use super::json;
use crate::hub::{Hub, News, RunView, Subscriber};
use crate::run::lock;
use crate::scan::Plan;

pub const PASSWORD_VARIABLE: &str = "ALIO_MQTT_PASSWORD";
const SENDER: &str = "mqtt";
const KEEP_ALIVE: Duration = Duration::from_secs(10);
const PINGS_PER_HOUR: u64 = 3600 / KEEP_ALIVE.as_secs();
const RETRIES: [Duration; 2] = [Duration::from_millis(250), Duration::from_secs(5)];
/// At the end, the broker may stay silent for the first of these, and take the second in all.
const CLOSING: [Duration; 2] = [Duration::from_secs(3), Duration::from_secs(30)];
const LARGEST_PACKET: usize = 16 << 20;

pub struct Publisher {
    shared: Arc<MqttState>,
    thread: JoinHandle<()>,
}

struct MqttState {
    broker: Broker,
    topic: String,
    plan: Arc<Plan>,
    outbox: Mutex<MqttOutbox>,
    /// There may be something to send.
    work: Notify,
    closed: Notify,
    /// Why the broker is away, if it is.
    trouble: Mutex<Option<String>>,
}

impl Publisher {
    pub fn start(broker: &Broker, rig: &str, hub: &Hub) -> std::io::Result<Self> {
        let shared = Arc::new(MqttState {
            broker: broker.clone(),
            topic: broker.topic(rig),
            plan: hub.plan().clone(),
            outbox: Mutex::new(MqttOutbox::new()),
            work: Notify::new(),
            closed: Notify::new(),
            trouble: Mutex::default(),
        });
        hub.listen(shared.clone());
        let (runtime, own, hub) = (super::runtime()?, shared.clone(), hub.clone());
        let thread = thread::spawn(move || runtime.block_on(own.stay_connected(&hub)));
        Ok(Self { shared, thread })
    }

    /// To be called when the hub has ended. It gives a warning if the broker has not had everything.
    pub fn finish(self) -> Option<String> {
        let acknowledged = || lock(&self.shared.outbox).acknowledged;
        let began = Instant::now();
        let mut progress = (acknowledged(), began);
        while !self.thread.is_finished()
            && progress.1.elapsed() < CLOSING[0]
            && began.elapsed() < CLOSING[1]
        {
            thread::sleep(Duration::from_millis(10));
            if acknowledged() != progress.0 {
                progress = (acknowledged(), Instant::now());
            }
        }
        let count = lock(&self.shared.outbox).undelivered();
        let why = lock(&self.shared.trouble)
            .as_ref()
            .map(|why| format!(": {why}"))
            .unwrap_or_default();
        (count > 0).then(|| {
            format!(
                "{count} messages did not reach the broker at {}{why}",
                self.shared.broker.place()
            )
        })
    }
}

impl Subscriber for Arc<MqttState> {
    fn hear(&mut self, news: &News, model: &RunView) {
        let message = match news {
            News::Row(row) => (MessageKind::Row, json::row(&self.plan, row)),
            News::Notice(notice) => (MessageKind::Event, json::text(&json::event(notice))),
            News::Status(status) => (
                MessageKind::Alarms,
                json::text(&json::alarms(&status.alarms)),
            ),
            News::Phase(phase) if phase.is_over() => (MessageKind::State, phase.name().into()),
            _ => return,
        };
        let mut outbox = lock(&self.outbox);
        for alert in Alert::all_in(news, model) {
            outbox.push(MessageKind::Alarm, json::text(&alert));
        }
        if message.0 == MessageKind::State {
            outbox.is_closed = true;
            self.closed.notify_one();
        }
        outbox.push(message.0, message.1);
        self.work.notify_one();
    }
}

impl MqttState {
    async fn stay_connected(&self, hub: &Hub) {
        // A broker drops a client when another takes its name, and many rigs may have the same.
        let name = format!(
            "alio{:016x}",
            getrandom::u64().unwrap_or_else(|_| fastrand::u64(..))
        );
        let mut retry = RETRIES[0];
        loop {
            let (began, is_last_try) = (Instant::now(), lock(&self.outbox).is_closed);
            let Err(why) = self.converse(&name, hub).await else {
                return;
            };
            if let Some(size) = lock(&self.outbox).note_break() {
                hub.note(
                    SENDER,
                    &format!(
                        "the broker seems to take no message of {size} bytes, so those are left out"
                    ),
                );
            }
            if lock(&self.trouble).replace(why.clone()).is_none() {
                hub.note(
                    SENDER,
                    &format!("the broker at {} is away: {why}", self.broker.place()),
                );
            }
            if is_last_try {
                return;
            }
            if began.elapsed() > KEEP_ALIVE {
                retry = RETRIES[0];
            }
            let _ = timeout(retry, self.closed.notified()).await;
            retry = (retry * 2).min(RETRIES[1]);
        }
    }

    fn topic_of(&self, kind: MessageKind) -> String {
        format!("{}/{}", self.topic, kind.name())
    }

    /// One connection, until it breaks or all has been said. The client would forget its queue at a break, so each
    /// connection has a new one.
    async fn converse(&self, name: &str, hub: &Hub) -> Result<(), String> {
        let mut options = MqttOptions::new(name, &self.broker.host, self.broker.port);
        options
            .set_keep_alive(KEEP_ALIVE)
            .set_max_packet_size(1 << 10, LARGEST_PACKET)
            .set_last_will(LastWill::new(
                self.topic_of(MessageKind::State),
                "lost",
                QoS::AtLeastOnce,
                true,
            ));
        if let Some(user) = &self.broker.user {
            options.set_credentials(user, std::env::var(PASSWORD_VARIABLE).unwrap_or_default());
        }
        let (client, mut connection) = AsyncClient::new(options, 16);
        connection.network_options.set_tcp_nodelay(true);
        connection.poll().await.map_err(describe)?;
        if lock(&self.trouble).take().is_some() {
            hub.note(SENDER, "the broker is back");
        }
        tokio::select! {
            outcome = self.take_answers(&mut connection) => outcome,
            never = self.send(&client) => never,
        }
    }

    async fn take_answers(&self, connection: &mut EventLoop) -> Result<(), String> {
        let (mut waited_for, mut pings) = (None, 0_u64);
        loop {
            match connection.poll().await.map_err(describe)? {
                Event::Incoming(Packet::PubAck(_)) => lock(&self.outbox).acknowledge(),
                Event::Incoming(Packet::PingResp) => {
                    let mut outbox = lock(&self.outbox);
                    if waited_for == Some(outbox.acknowledged) {
                        return Err("it acknowledges nothing".into());
                    }
                    waited_for = outbox
                        .awaits_acknowledgement()
                        .then_some(outbox.acknowledged);
                    // After a power cut, the will of the run before can come later than this one's state.
                    outbox.repeat_retained();
                    pings += 1;
                    if pings.is_multiple_of(PINGS_PER_HOUR) {
                        outbox.forget_size_limit();
                    }
                }
                Event::Outgoing(Outgoing::Disconnect) => return Ok(()),
                _ => continue,
            }
            self.work.notify_one();
        }
    }

    /// The client fails only when its connection has, and [`Self::take_answers`] tells of that.
    async fn send<T>(&self, client: &AsyncClient) -> T {
        loop {
            let (next, is_done) = {
                let mut outbox = lock(&self.outbox);
                (outbox.next(), outbox.is_closed && outbox.is_empty())
            };
            match next {
                Some((kind, payload)) => {
                    let _ = client
                        .publish_bytes(
                            self.topic_of(kind),
                            QoS::AtLeastOnce,
                            kind.is_retained(),
                            payload,
                        )
                        .await;
                }
                None if is_done => break,
                None => self.work.notified().await,
            }
        }
        let _ = client.disconnect().await;
        std::future::pending().await
    }
}

fn describe(error: ConnectionError) -> String {
    use rumqttc::ConnectReturnCode::{BadUserNamePassword, NotAuthorized};
    match error {
        ConnectionError::ConnectionRefused(BadUserNamePassword | NotAuthorized) => {
            format!("it wants another user in the URL, or another password in {PASSWORD_VARIABLE}")
        }
        ConnectionError::Io(error) => error.to_string(),
        ConnectionError::MqttState(error) => error.to_string(),
        other => other.to_string(),
    }
}
