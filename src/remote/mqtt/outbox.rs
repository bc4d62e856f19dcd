//! What waits for the broker. A message stays until the broker has acknowledged it.

use std::collections::VecDeque;

use hyper::body::Bytes;

const MOST_IN_FLIGHT: usize = 64;
/// A broker that finds a message too large only closes the connection. After so many times, that is taken for the cause.
const MOST_STRIKES: u32 = 3;

/// The last level of a topic.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum MessageKind {
    Alarm,
    Event,
    Row,
    /// Those that stand.
    Alarms,
    State,
}

impl MessageKind {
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

pub type Message = (MessageKind, Bytes);

/// When it is full the oldest go. Each kind has its own, so that rows cannot push an alarm out.
struct TopicQueue {
    kind: MessageKind,
    payloads: VecDeque<Bytes>,
    room: usize,
    size: usize,
}

pub struct MqttOutbox {
    /// The most urgent first.
    queues: [TopicQueue; 3],
    /// Each with whether the broker has yet to get it.
    retained: [(Message, bool); 2],
    in_flight: VecDeque<Message>,
    /// After a break, so many go one by one, to find whether one of them was the cause.
    on_trial: usize,
    strikes: u32,
    /// The size of the smallest message that the broker has refused.
    too_large: usize,
    pub acknowledged: u64,
    dropped: u64,
    pub is_closed: bool,
}

impl MqttOutbox {
    pub fn new() -> Self {
        let queue = |(kind, room)| TopicQueue {
            kind,
            payloads: VecDeque::new(),
            room,
            size: 0,
        };
        Self {
            queues: [
                (MessageKind::Alarm, 1 << 20),
                (MessageKind::Event, 1 << 20),
                (MessageKind::Row, 16 << 20),
            ]
            .map(queue),
            retained: [(MessageKind::Alarms, ""), (MessageKind::State, "running")].map(
                |(kind, text): (MessageKind, &'static str)| ((kind, text.into()), !text.is_empty()),
            ),
            in_flight: VecDeque::new(),
            on_trial: 0,
            strikes: 0,
            too_large: usize::MAX,
            acknowledged: 0,
            dropped: 0,
            is_closed: false,
        }
    }

    pub fn push(&mut self, kind: MessageKind, payload: String) {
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

    /// What was not acknowledged is to go again. Gives a message's size, if it has just been found too large.
    pub fn note_break(&mut self) -> Option<usize> {
        let size = self.in_flight.front().map(|(_, payload)| payload.len());
        self.strikes += u32::from(
            self.on_trial > 0
                && self
                    .in_flight
                    .front()
                    .is_some_and(|(kind, _)| *kind != MessageKind::State),
        );
        self.on_trial = self.on_trial.max(self.in_flight.len());
        for (kind, payload) in self.in_flight.drain(..).rev() {
            if let Some(queue) = self.queues.iter_mut().find(|queue| queue.kind == kind) {
                queue.size += payload.len();
                queue.payloads.push_front(payload);
            }
        }
        self.repeat_retained();
        self.too_large = size.filter(|_| self.strikes >= MOST_STRIKES)?;
        self.strikes = 0;
        Some(self.too_large)
    }

    /// The breaks may have had another cause, or the broker may have been given more room.
    pub fn forget_size_limit(&mut self) {
        self.too_large = usize::MAX;
    }

    pub fn repeat_retained(&mut self) {
        for ((_, payload), is_due) in &mut self.retained {
            *is_due = !payload.is_empty();
        }
    }

    pub fn next(&mut self) -> Option<Message> {
        while self.in_flight.len() < if self.on_trial > 0 { 1 } else { MOST_IN_FLIGHT } {
            // That the run has ended comes after all that it has said.
            let (kind, payload) = if self.is_closed {
                self.next_queued().or_else(|| self.next_retained())?
            } else {
                self.next_retained().or_else(|| self.next_queued())?
            };
            if payload.len() < self.too_large || kind == MessageKind::State {
                self.in_flight.push_back((kind, payload));
                return self.in_flight.back().cloned();
            }
            self.dropped += u64::from(!kind.is_retained());
        }
        None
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
        if let Some((kind, _)) = self.in_flight.pop_front() {
            self.acknowledged += 1;
            if !kind.is_retained() {
                self.on_trial = self.on_trial.saturating_sub(1);
                self.strikes = 0;
            }
        }
    }

    pub fn awaits_acknowledgement(&self) -> bool {
        !self.in_flight.is_empty()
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

impl TopicQueue {
    fn pop(&mut self) -> Option<Bytes> {
        let payload = self.payloads.pop_front()?;
        self.size -= payload.len();
        Some(payload)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn drain(outbox: &mut MqttOutbox) -> Vec<Message> {
        std::iter::from_fn(|| outbox.next().inspect(|_| outbox.acknowledge()))
            .filter(|(kind, _)| !kind.is_retained())
            .collect()
    }

    #[test]
    fn what_was_not_acknowledged_goes_again_in_its_order() {
        let mut outbox = MqttOutbox::new();
        drain(&mut outbox);
        (0..100).for_each(|scan| outbox.push(MessageKind::Row, scan.to_string()));
        assert_eq!(std::iter::from_fn(|| outbox.next()).count(), MOST_IN_FLIGHT);
        (0..3).for_each(|_| outbox.acknowledge());
        assert_eq!(outbox.note_break(), None);
        let rows = (3..100).map(|scan| (MessageKind::Row, Bytes::from(scan.to_string())));
        assert_eq!(drain(&mut outbox), rows.collect::<Vec<_>>());
        assert!(outbox.is_empty() && outbox.undelivered() == 0);
    }

    #[test]
    fn a_message_that_breaks_every_connection_is_given_up_and_holds_up_no_other() {
        let mut outbox = MqttOutbox::new();
        for payload in ["a", "far too long", "b", "far too long again", "c"] {
            outbox.push(MessageKind::Row, payload.into());
        }
        let (mut arrived, mut breaks) = (Vec::new(), 0);
        while let Some((kind, payload)) = outbox.next() {
            if payload.len() > 10 {
                outbox.note_break();
                breaks += 1;
            } else {
                outbox.acknowledge();
                arrived.extend((kind == MessageKind::Row).then_some(payload));
            }
        }
        assert_eq!(arrived, ["a", "b", "c"]);
        assert_eq!((breaks, outbox.undelivered()), (1 + MOST_STRIKES, 2));
    }

    #[test]
    fn a_long_absence_costs_the_oldest_rows_and_no_alarm() {
        let mut outbox = MqttOutbox::new();
        outbox.push(MessageKind::Alarm, "hot".into());
        (b'a'..b'u').for_each(|letter| {
            outbox.push(
                MessageKind::Row,
                char::from(letter).to_string().repeat(1 << 20),
            )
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
