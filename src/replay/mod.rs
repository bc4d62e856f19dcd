//! Reading recordings back.
//!
//! A recording can be replayed at two levels. A replay from readings to rows needs no driver, and works in every later
//! release. A replay from bytes to bytes runs the drivers again, and works only with the engine that recorded it.

mod account;
mod bytes;
pub mod capture;
mod format1;
mod player;
mod recompute;
mod replayer;
pub mod rounds;
mod tap;
mod transcriber;
mod what_if;
mod witness;

use std::path::{Path, PathBuf};

pub use account::{Account, Contrast};
pub use player::{Playback, PlaybackWatcher, Player, PlayerCommand};
pub use replayer::{Replay, ReplayFailure, ReplayMethod};
pub use tap::{DeviceFindings, Explainer, Tap};
pub use what_if::{Passive, WhatIf};

use crate::record::RECORDING;
use crate::record::journal::{RecordingHeader, RecordingReader, RunRole};
use crate::rig::Rig;
use crate::source::Result;

/// The recording's path, given either that or the run's folder.
pub fn recording_path(path: &Path) -> PathBuf {
    if path.is_dir() {
        path.join(RECORDING)
    } else {
        path.into()
    }
}

/// The rig that a recording embeds.
pub fn recorded_rig(path: &Path) -> Result<Rig> {
    Rig::from_recording(RecordingReader::open(&recording_path(path))?.1.files)
}

/// The rig that a recording embeds, with only the signals that the run logged.
pub fn load_rig(reader: &mut RecordingReader, header: &RecordingHeader) -> Result<Rig> {
    let mut rig = Rig::from_recording(header.files.clone())?;
    if header.part.role == RunRole::Instrument {
        rig = rig.without_control();
    }
    rig.fit_to_places(&recorded_ports(header));
    reader.set_plan(&rig.plan);
    Ok(rig)
}

/// Each port's name, and where it was when the run began.
pub fn recorded_ports(header: &RecordingHeader) -> Vec<(String, String)> {
    match header.part.format {
        1 => format1::ports_in_prose(&header.remark),
        _ => header.part.ports.clone(),
    }
}
