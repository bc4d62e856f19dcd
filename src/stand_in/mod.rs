//! alio stands in for a rig's instruments and its plant, and another program is the controller.

mod controller;
mod logbook;
mod server;
mod sockets;

pub use controller::{Conduct, Controller};
pub use server::{Service, StandIn};
pub use sockets::{Endpoint, Endpoints};
