//! How the operator, and the operating system, reach a run that is going on.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

use super::platform;
use crate::observer::OrderId;
use crate::scan::OperatorCommand;

/// The longest that a thread sleeps before it checks for a stop, because a signal handler can only set a flag.
pub const POLL: Duration = Duration::from_millis(50);

/// Why a run was told to stop.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum StopReason {
    Operator = 1,
    Interrupt,
    Terminate,
    HangUp,
    OutputClosed,
    DashboardFailed,
}

impl StopReason {
    const ALL: [Self; 6] = [
        Self::Operator,
        Self::Interrupt,
        Self::Terminate,
        Self::HangUp,
        Self::OutputClosed,
        Self::DashboardFailed,
    ];

    pub fn text(self) -> &'static str {
        match self {
            Self::Operator => "the operator quit",
            Self::Interrupt => "interrupted",
            Self::Terminate => "terminated",
            Self::HangUp => "the terminal hung up",
            Self::OutputClosed => "standard output was closed",
            Self::DashboardFailed => "the dashboard failed",
        }
    }
}

/// What a watcher asks of the run. [`Observer::answer`](crate::observer::Observer::answer) is called with its id.
pub struct Order {
    pub id: OrderId,
    /// Who gave the order. The name is empty for the run's own terminal.
    pub sender: String,
    pub kind: OrderKind,
    /// When the order was given, by [`platform::uptime`].
    pub given_at: Duration,
}

impl Order {
    /// An order expires after this long: its sender has given up, and would be surprised if it were carried out.
    pub const LIFETIME: Duration = Duration::from_secs(8);
}

/// What an [`Order`] asks for.
#[derive(Debug, PartialEq)]
pub enum OrderKind {
    Command(OperatorCommand),
    Stop,
}

impl OrderKind {
    /// True for `safe` and `stop`, which must get through when other orders are refused as too many.
    pub fn is_urgent(&self) -> bool {
        matches!(self, Self::Command(OperatorCommand::Safe) | Self::Stop)
    }

    pub fn can_come_late(&self) -> bool {
        self.is_urgent() || matches!(self, Self::Command(OperatorCommand::Note(_)))
    }
}

/// A message to a run from another thread.
pub enum Control {
    Order(Order),
    Refresh,
    /// Wake up, and work out again when the next thing is due.
    Nudge,
}

/// A handle with which other threads give a run orders, or stop it.
#[derive(Clone)]
pub struct Controls {
    sender: Sender<Control>,
    stop: Arc<AtomicUsize>,
}

/// The run's end of its [`Controls`].
pub struct Inbox {
    receiver: Receiver<Control>,
    pub controls: Controls,
}

impl Inbox {
    pub fn new() -> Self {
        let (sender, receiver) = mpsc::channel();
        Self {
            receiver,
            controls: Controls {
                sender,
                stop: Arc::default(),
            },
        }
    }

    /// An inbox that shares the stop flag of `other`, so that one signal stops all of several runs.
    pub fn stopping_with(other: &Controls) -> Self {
        let mut inbox = Self::new();
        inbox.controls.stop = other.stop.clone();
        inbox
    }

    pub fn wait(&self, most: Duration) -> Option<Control> {
        if most.is_zero() {
            self.receiver.try_recv().ok()
        } else {
            self.receiver.recv_timeout(most.min(POLL)).ok()
        }
    }
}

impl Controls {
    /// From now on Ctrl-C, a closed terminal and the like ask for a stop, and do not end the process.
    pub fn stop_on_signals(&self) -> std::io::Result<()> {
        platform::flag_stop_signals(&self.stop)
    }

    pub fn order(&self, order: Order) {
        self.send(Control::Order(order));
    }

    pub fn refresh(&self) {
        self.send(Control::Refresh);
    }

    pub fn stop(&self, reason: StopReason) {
        let _ =
            self.stop
                .compare_exchange(0, reason as usize, Ordering::Relaxed, Ordering::Relaxed);
        self.send(Control::Nudge);
    }

    pub fn stop_reason(&self) -> Option<StopReason> {
        StopReason::ALL
            .get(self.stop.load(Ordering::Relaxed).checked_sub(1)?)
            .copied()
    }

    /// Sends a message to the run. If the run has ended, the message is dropped without an error.
    pub(super) fn send(&self, control: Control) {
        let _ = self.sender.send(control);
    }
}
