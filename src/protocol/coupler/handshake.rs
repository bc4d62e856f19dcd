//! Whether the device on the relay register answers on its response line.
//!
//! The coupler does not tell the host. If the device never responds, the coupler stalls and is silent until it is
//! reset. So a stall shows as a timeout after a waiting word (`@5I`), and then a reply after the reset. One lost
//! request looks the same, so the device counts as dead only after two stalls in a row.

const STALLS: u8 = 2;

/// Follows the waiting words, requests and resets, to detect stalls.
#[derive(Debug, Default)]
pub struct Handshake {
    stage: HandshakeStage,
    /// The number of stalls in a row.
    stalls: u8,
}

/// What is known about whether the coupler is waiting for the device.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
enum HandshakeStage {
    /// Another program may have left the coupler waiting.
    #[default]
    Unknown,
    /// The coupler is known not to be waiting.
    Free,
    /// A waiting word was sent. The stage becomes `Asked` when a request follows.
    Waiting,
    Asked,
    /// The request after a waiting word got no reply, and the coupler has been reset.
    Reset,
}

impl Handshake {
    /// Whether a waiting word may be sent. After a reset a reply must come first, or a new stall would hide the last.
    pub fn may_wait(&self) -> bool {
        self.stage != HandshakeStage::Reset
    }

    pub fn may_be_waiting(&self) -> bool {
        matches!(
            self.stage,
            HandshakeStage::Unknown | HandshakeStage::Waiting | HandshakeStage::Asked
        )
    }

    pub fn sent_waiting_word(&mut self) {
        if matches!(self.stage, HandshakeStage::Unknown | HandshakeStage::Free) {
            self.stage = HandshakeStage::Waiting;
        }
    }

    pub fn asked(&mut self) {
        if self.stage == HandshakeStage::Waiting {
            self.stage = HandshakeStage::Asked;
        }
    }

    pub fn reset(&mut self) {
        self.stage = match self.stage {
            HandshakeStage::Asked | HandshakeStage::Reset => HandshakeStage::Reset,
            HandshakeStage::Unknown | HandshakeStage::Free | HandshakeStage::Waiting => {
                HandshakeStage::Free
            }
        };
    }

    /// True if the reply suggests a stall.
    pub fn answered(&mut self) -> bool {
        let stage = std::mem::replace(&mut self.stage, HandshakeStage::Free);
        self.stalls = match stage {
            HandshakeStage::Unknown | HandshakeStage::Free => self.stalls,
            HandshakeStage::Waiting | HandshakeStage::Asked => 0,
            HandshakeStage::Reset => self.stalls.saturating_add(1),
        };
        stage == HandshakeStage::Reset
    }

    /// True once for each time that the device is found not to respond.
    pub fn take_stall(&mut self) -> bool {
        let is_dead = self.stalls >= STALLS;
        if is_dead {
            self.stalls = 0;
        }
        is_dead
    }
}
