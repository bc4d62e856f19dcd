//! Instruments outside alio's own scan: played to another controller, or talked to by hand.

mod controller;
mod conversation;
mod logbook;
mod server;
mod sockets;

pub use controller::{Conduct, Controller};
pub use conversation::Conversation;
pub use logbook::status;
pub use server::{Server, Service};
pub use sockets::{Endpoint, Endpoints};
