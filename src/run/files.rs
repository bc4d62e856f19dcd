//! Begins and ends the three files of a run.

use super::RunOutcome;
use crate::record::journal::Part;
use crate::record::{Disk, EVENTS, Folder, LOG, Losses, RECORDING, Recorder, WhenFull};
use crate::rig::Rig;
use crate::source::Result;

pub fn begin_recording(
    folder: &Folder,
    rig: &Rig,
    part: &Part,
    when_full: WhenFull,
) -> Result<Recorder> {
    let create = |name| folder.create(name).map(|file| folder.keep(name, file));
    let disk = Disk::start(
        [create(RECORDING)?, create(LOG)?, create(EVENTS)?],
        when_full,
    );
    Ok(Recorder::begin(disk, &rig.plan, &rig.files, part))
}

impl RunOutcome {
    /// Closes the files, and counts what could not be written as a failure.
    pub fn close(&mut self, disk: &Disk) {
        let Some(Losses {
            rows,
            bytes,
            cause,
            is_log_spoilt,
        }) = disk.close()
        else {
            return;
        };
        self.is_log_spoilt = is_log_spoilt;
        self.failures.push(match bytes {
            0 => cause,
            _ => format!(
                "{cause}; {rows} rows could not be written ({bytes} bytes of all the files)"
            ),
        });
    }
}
