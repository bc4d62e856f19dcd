//! What a run sends to an attached dashboard: a greeting, its model, and then its news.
//!
//! A frame is a length of four bytes and that much of postcard. An empty one only shows that the link is alive.

use hyper::body::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::rig::Rig;
use crate::source::{Files, Result};

/// Postcard holds no names, so both ends need the same types. This is a checksum of their source.
pub const FORMAT: &str = env!("ALIO_FRAMES");
pub const FORMAT_HEADER: &str = "alio-dashboard-format";
pub const HEARTBEAT: Bytes = Bytes::from_static(&[0; 4]);
const LARGEST: usize = 256 << 20;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Greeting {
    main_file: (String, String),
    other_files: Vec<(String, String)>,
    places: Vec<(String, String)>,
}

impl Greeting {
    pub fn of(rig: &Rig) -> Self {
        let mut files = rig
            .files
            .all()
            .map(|(name, text)| (name.into(), text.trim_end().into()));
        Self {
            main_file: files.next().unwrap_or_default(),
            other_files: files.collect(),
            places: rig.places(),
        }
    }

    /// A resumed run may have its instruments on other ports.
    pub fn is_same_rig(&self, other: &Self) -> bool {
        let lines = |greeting: &'_ Self| {
            let files = [&greeting.main_file]
                .into_iter()
                .chain(&greeting.other_files);
            files
                .flat_map(|(_, text)| text.lines())
                .map(String::from)
                .collect::<Vec<_>>()
        };
        lines(self) == lines(other)
    }

    /// Like a recording's, it can name no file on this computer and load no native code.
    pub fn rig(&self) -> Result<Rig> {
        let mut rig = Rig::from_recording(Files::embedded(
            self.main_file.clone(),
            self.other_files.clone(),
        ))?;
        rig.fit_to_places(&self.places);
        Ok(rig)
    }
}

/// `None` for what never leaves its process.
pub fn encode(item: &impl Serialize) -> Option<Bytes> {
    let mut frame = postcard::to_extend(item, vec![0; 4]).ok()?;
    let length = u32::try_from(frame.len() - 4).ok()?;
    frame[..4].copy_from_slice(&length.to_le_bytes());
    Some(frame.into())
}

#[derive(Default)]
pub struct FrameDecoder {
    bytes: Vec<u8>,
    used: usize,
}

#[derive(Debug, PartialEq)]
pub struct Garbled;

impl FrameDecoder {
    pub fn push(&mut self, bytes: &[u8]) {
        self.bytes.drain(..std::mem::take(&mut self.used));
        self.bytes.extend_from_slice(bytes);
    }

    /// `None` until a whole frame has come.
    pub fn next<T: DeserializeOwned>(&mut self) -> Result<Option<T>, Garbled> {
        while let Some((length, rest)) = self.bytes[self.used..].split_first_chunk() {
            let length = u32::from_le_bytes(*length) as usize;
            if length > LARGEST {
                return Err(Garbled);
            }
            let Some(frame) = rest.get(..length) else {
                break;
            };
            self.used += 4 + length;
            if length > 0 {
                return postcard::from_bytes(frame).map(Some).map_err(|_| Garbled);
            }
        }
        Ok(None)
    }
}
