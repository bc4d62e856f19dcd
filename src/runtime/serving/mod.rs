//! Instruments outside a run: played to other programs, or talked to by hand.

mod conversation;
mod server;

pub use conversation::Conversation;
pub use server::{Endpoint, Server};
