//! What waits for the broker. A message stays until the broker has acknowledged it.

use std::collections::VecDeque;

use hyper::body::Bytes;

const MOST_IN_FLIGHT: usize = 64;

/// The last level of a topic.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    Alarm,
    Event,
    Row,
    /// Those that stand.
    Alarms,
    State,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Alarm => "alarm",
            Self::Event => "event",
            Self::Row => "row",
            Self::Alarms => "alarms",
            Self::State => "state",
        }
    }

    pub fn is_retained(self) -> bool {
        matches!(self, Self::Alarms | Self::State)
    }
}

pub type Message = (Kind, Bytes);

/// When it is full the oldest go. Each kind has its own, so that rows cannot push an alarm out.
struct Queue {
    kind: Kind,
    payloads: VecDeque<Bytes>,
    room: usize,
    size: usize,
}

pub struct Outbox {
    /// The most urgent first.
    queues: [Queue; 3],
    /// Each with whether the broker has yet to get it.
    retained: [(Message, bool); 2],
    in_flight: VecDeque<Message>,
    /// How many of those have gone out on this connection.
    sent: usize,
    pub acknowledged: u64,
    dropped: u64,
    pub is_closed: bool,
}

impl Outbox {
    pub fn new() -> Self {
        let queue = |(kind, room)| Queue {
            kind,
            payloads: VecDeque::new(),
            room,
            size: 0,
        };
        Self {
            queues: [
                (Kind::Alarm, 1 << 20),
                (Kind::Event, 1 << 20),
                (Kind::Row, 16 << 20),
            ]
            .map(queue),
            retained: [(Kind::Alarms, "[]"), (Kind::State, "running")]
                .map(|(kind, text)| ((kind, text.into()), true)),
            in_flight: VecDeque::new(),
            sent: 0,
            acknowledged: 0,
            dropped: 0,
            is_closed: false,
        }
    }

    pub fn push(&mut self, kind: Kind, payload: String) {
        // A string's spare room would be kept too, and not counted.
        let payload = Bytes::copy_from_slice(payload.as_bytes());
        if let Some(queue) = self.queues.iter_mut().find(|queue| queue.kind == kind) {
            queue.size += payload.len();
            queue.payloads.push_back(payload);
            while queue.size > queue.room && queue.pop().is_some() {
                self.dropped += 1;
            }
        } else if let Some(((_, kept), is_due)) =
            self.retained.iter_mut().find(|((own, _), _)| *own == kind)
        {
            *is_due |= *kept != payload;
            *kept = payload;
        }
    }

    /// On a new connection, what was not acknowledged goes again.
    pub fn start_over(&mut self) {
        self.sent = 0;
        self.repeat_retained();
    }

    pub fn repeat_retained(&mut self) {
        for (_, is_due) in &mut self.retained {
            *is_due = true;
        }
    }

    pub fn next(&mut self) -> Option<Message> {
        if self.sent == self.in_flight.len() && self.sent < MOST_IN_FLIGHT {
            // That the run has ended comes after all that it has said.
            let next = if self.is_closed {
                self.next_queued().or_else(|| self.next_retained())
            } else {
                self.next_retained().or_else(|| self.next_queued())
            };
            self.in_flight.extend(next);
        }
        let message = self.in_flight.get(self.sent)?.clone();
        self.sent += 1;
        Some(message)
    }

    fn next_queued(&mut self) -> Option<Message> {
        self.queues
            .iter_mut()
            .find_map(|queue| Some((queue.kind, queue.pop()?)))
    }

    fn next_retained(&mut self) -> Option<Message> {
        let (message, is_due) = self.retained.iter_mut().find(|(_, is_due)| *is_due)?;
        *is_due = false;
        Some(message.clone())
    }

    /// A broker has to acknowledge in the order in which it has received (MQTT 3.1.1, section 4.6).
    pub fn acknowledge(&mut self) {
        if self.sent > 0 {
            self.in_flight.pop_front();
            self.sent -= 1;
            self.acknowledged += 1;
        }
    }

    pub fn is_empty(&self) -> bool {
        self.in_flight.is_empty()
            && self.queues.iter().all(|queue| queue.payloads.is_empty())
            && self.retained.iter().all(|(_, is_due)| !is_due)
    }

    /// The rows, events and alarms that were dropped, or are still here.
    pub fn undelivered(&self) -> u64 {
        let queued: usize = self.queues.iter().map(|queue| queue.payloads.len()).sum();
        let in_flight = self
            .in_flight
            .iter()
            .filter(|(kind, _)| !kind.is_retained())
            .count();
        self.dropped + (queued + in_flight) as u64
    }
}

impl Queue {
    fn pop(&mut self) -> Option<Bytes> {
        let payload = self.payloads.pop_front()?;
        self.size -= payload.len();
        Some(payload)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn drain(outbox: &mut Outbox) -> Vec<Message> {
        std::iter::from_fn(|| outbox.next().inspect(|_| outbox.acknowledge()))
            .filter(|(kind, _)| !kind.is_retained())
            .collect()
    }

    #[test]
    fn what_was_not_acknowledged_goes_again_in_its_order() {
        let mut outbox = Outbox::new();
        drain(&mut outbox);
        (0..100).for_each(|scan| outbox.push(Kind::Row, scan.to_string()));
        assert_eq!(std::iter::from_fn(|| outbox.next()).count(), MOST_IN_FLIGHT);
        (0..3).for_each(|_| outbox.acknowledge());
        outbox.start_over();
        let rows = (3..100).map(|scan| (Kind::Row, Bytes::from(scan.to_string())));
        assert_eq!(drain(&mut outbox), rows.collect::<Vec<_>>());
        assert!(outbox.is_empty() && outbox.undelivered() == 0);
    }

    #[test]
    fn a_long_absence_costs_the_oldest_rows_and_no_alarm() {
        let mut outbox = Outbox::new();
        outbox.push(Kind::Alarm, "hot".into());
        (b'a'..b'u').for_each(|letter| {
            outbox.push(Kind::Row, char::from(letter).to_string().repeat(1 << 20))
        });
        let starts: Vec<u8> = drain(&mut outbox)
            .iter()
            .map(|(_, payload)| payload[0])
            .collect();
        assert_eq!(
            (&starts[..], outbox.undelivered()),
            (&b"hefghijklmnopqrst"[..], 4)
        );
    }
}
