//! Cuts what a host sends into messages for one instrument, through an adapter if there is one.

use std::time::Duration;

use super::TextInstrument;
use super::prologix::{Adapter, Heard};
use crate::protocol::{Framer, Framing};

pub enum Listener {
    Direct(Framer),
    OnBus { adapter: Adapter, ending: Vec<u8> },
}

impl Listener {
    pub fn new(instrument: &TextInstrument) -> Self {
        let ending = instrument.request_end().to_vec();
        match instrument.link.bus_address {
            Some(address) => Self::OnBus {
                adapter: Adapter::new(address),
                ending,
            },
            None => Self::Direct(Framer::new(
                Framing::ending_with(&ending, false).with_any_line_ending(),
            )),
        }
    }

    pub fn take(&mut self, byte: u8) -> Option<Heard> {
        match self {
            Self::Direct(framer) => (framer.take(&mut &[byte][..]) && !framer.frame().is_empty())
                .then(|| Heard::Data(framer.frame().into())),
            Self::OnBus { adapter, ending } => adapter.take(byte).map(|heard| match heard {
                Heard::Data(data) => {
                    let message = data.strip_suffix(&ending[..]).unwrap_or(&data);
                    Heard::Data(message.into())
                }
                other => other,
            }),
        }
    }

    pub fn is_addressed(&self) -> bool {
        !matches!(self, Self::OnBus { adapter, .. } if !adapter.is_addressed)
    }

    /// If a reply waits in the instrument until the host reads it: how long such a read lasts.
    pub fn fetch_time(&self) -> Option<Duration> {
        match self {
            Self::OnBus { adapter, .. } if !adapter.reads_by_itself => Some(adapter.patience),
            _ => None,
        }
    }
}
