//! The hub's clients that reach beyond the process: the server and its own clients, MQTT, and the alarm command.

mod alert;
mod allowance;
mod client;
mod frames;
mod json;
mod mirror;
mod mqtt;
mod on_alarm;
mod place;
mod server;
mod token;

pub use client::{Client, Courier, Url};
pub use mirror::Mirror;
pub use mqtt::{Broker, Publisher};
pub use on_alarm::AlarmCommand;
pub use server::{ListenAddress, Listening, WebServer};
pub use token::{Token, TokenFile};

/// Each client has one thread, so a busy one can take no more than one core.
fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
}
