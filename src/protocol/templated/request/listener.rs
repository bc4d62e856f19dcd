//! Cuts what a host sends into messages for one instrument, through an adapter if there is one.

use std::sync::Arc;
use std::time::Duration;

use super::RequestFollower;
use crate::protocol::templated::TemplatedInstrument;
use crate::protocol::templated::file::ProtocolFile;
use crate::protocol::templated::prologix::{Adapter, Heard};
use crate::protocol::{Framer, Framing, UnitAddress};

/// The most bytes that are kept while they form no request. Beyond this, the older ones are dropped.
const LONGEST_REQUEST: usize = 512;
const MOST_GAPS: usize = 16;

/// Takes the host's bytes one by one, and gives the whole messages that are meant for one instrument.
pub struct MessageSplitter {
    protocol: Arc<ProtocolFile>,
    way: Way,
    /// The instrument's address, if it is on a line where every instrument hears every request.
    address: Option<Vec<u8>>,
    /// Offsets of the silences in the bytes since the last message. A request can begin at each.
    gaps: Vec<usize>,
    is_addressed: bool,
    pub follower: RequestFollower,
}

/// How the end of a request is found.
enum Way {
    Lines(Framer),
    /// Requests have no ending. The buffer holds the bytes since the last request.
    Frames(Vec<u8>),
    OnBus {
        adapter: Adapter,
        ending: Vec<u8>,
    },
}

impl MessageSplitter {
    pub fn new(instrument: &TemplatedInstrument) -> Self {
        let ending = instrument.request_end().to_vec();
        let way = match instrument.link.bus_address {
            Some(address) => Way::OnBus {
                adapter: Adapter::new(address),
                ending,
            },
            None if ending.is_empty() => Way::Frames(Vec::new()),
            None => Way::Lines(Framer::new(
                Framing::ending_with(&ending, false).with_any_line_ending(),
            )),
        };
        let address = instrument
            .link
            .unit_address
            .as_ref()
            .and_then(UnitAddress::as_text);
        Self {
            protocol: instrument.protocol.clone(),
            way,
            address: address.map(Vec::from),
            gaps: Vec::new(),
            is_addressed: true,
            follower: RequestFollower::default(),
        }
    }

    /// Notes a silence on the line, after which a new request can begin.
    pub fn note_gap(&mut self) {
        let length = match &self.way {
            Way::Lines(framer) if self.address.is_some() && framer.is_in_mid_frame() => {
                framer.frame().len()
            }
            Way::Frames(heard) if !heard.is_empty() => heard.len(),
            _ => return,
        };
        if self.gaps.len() == MOST_GAPS {
            self.gaps.remove(0);
        }
        self.gaps.push(length);
    }

    pub fn take(&mut self, byte: u8) -> Option<Heard> {
        // The LF of a CR LF belongs to the last message, so it leaves the instrument addressed.
        self.is_addressed &= self.address.is_none() || b"\r\n".contains(&byte);
        let (protocol, follower) = (&*self.protocol, &self.follower);
        let find_request = |heard: &[u8], is_it: &dyn Fn(&[u8]) -> bool| {
            let starts = [0].into_iter().chain(self.gaps.iter().copied());
            starts
                .filter_map(|start| heard.get(start..))
                .find(|rest| is_it(rest))
                .map(Vec::from)
        };
        let is_known =
            |message: &[u8]| !message.is_empty() && follower.peek(protocol, message).is_some();
        let message = match &mut self.way {
            Way::OnBus { adapter, ending } => {
                return adapter.take(byte).map(|heard| match heard {
                    Heard::Data(data) => {
                        Heard::Data(data.strip_suffix(&ending[..]).unwrap_or(&data).into())
                    }
                    other => other,
                });
            }
            Way::Frames(heard) => {
                if heard.len() == LONGEST_REQUEST {
                    let dropped = self.gaps.last().copied().unwrap_or(heard.len());
                    heard.drain(..dropped);
                    self.gaps.clear();
                    return self.take(byte);
                }
                heard.push(byte);
                let message = find_request(heard, &is_known)?;
                heard.clear();
                Some(message)
            }
            Way::Lines(framer) => {
                let is_ended = framer.take(&mut &[byte][..]);
                let line = framer.frame();
                let message = match &self.address {
                    _ if line.is_empty() => None,
                    _ if !is_ended => Some(find_request(line, &|step| {
                        follower.is_bare_step(protocol, step)
                    })?),
                    // An unknown line is for another instrument, unless it begins with this one's address.
                    Some(address) => find_request(line, &is_known).or_else(|| {
                        let after_sign = line.get(1..).filter(|_| !line[0].is_ascii_alphanumeric());
                        let is_own = [Some(line), after_sign]
                            .into_iter()
                            .flatten()
                            .any(|rest| rest.starts_with(address));
                        is_own.then(|| line.into())
                    }),
                    None => Some(line.into()),
                };
                if !is_ended && message.is_some() {
                    framer.clear();
                }
                message
            }
        };
        self.gaps.clear();
        self.is_addressed |= message.is_some();
        message.map(Heard::Data)
    }

    /// Takes the leading plain text of `bytes` at once, if only a line ending can end a message. Returns its length.
    pub fn absorb(&mut self, bytes: &[u8]) -> usize {
        match &mut self.way {
            Way::Lines(framer) if self.address.is_none() && !self.follower.knows_steps() => {
                framer.take_plain_text(bytes)
            }
            _ => 0,
        }
    }

    /// Whether the traffic is now with this instrument.
    pub fn is_addressed(&self) -> bool {
        match &self.way {
            Way::OnBus { adapter, .. } => adapter.is_addressed,
            _ => self.is_addressed,
        }
    }

    /// How long the GPIB adapter waits when it fetches a reply. `None` if replies come without being fetched.
    pub fn fetch_time(&self) -> Option<Duration> {
        match &self.way {
            Way::OnBus { adapter, .. } if !adapter.reads_by_itself => Some(adapter.patience),
            _ => None,
        }
    }
}
