//! Whether the device on the relay register answers on its response line.
//!
//! The host is told nothing. A coupler that waits for ever is silent until it is reset, so the sign is a
//! timeout after a word that waits, and a reply after the reset. One lost request looks the same, so it takes two.

const STALLS: u8 = 2;

#[derive(Debug, Default)]
pub struct Handshake {
    stage: HandshakeStage,
    /// In a row.
    stalls: u8,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
enum HandshakeStage {
    /// Somebody else may have left it waiting.
    #[default]
    Unknown,
    /// The coupler is known not to be waiting.
    Free,
    /// A word that waits has been sent, and then perhaps a request.
    Waiting,
    Asked,
    /// That request got no reply, and the coupler has been reset.
    Reset,
}

impl Handshake {
    /// Until a reply shows what became of the reset, words do not wait: another stall would hide it.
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
