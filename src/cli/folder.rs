//! What several commands do with a run's folder when the run is over.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::output::tell;
use crate::analysis::plot::{Figure, Selection, read_log};
use crate::record::{Folder, LOG, LogFiles, PLOT, RECORDING};
use crate::replay::{Replay, ReplayMethod};

pub fn tell_folder(folder: &Folder) {
    tell(format!(
        "The log, the events and the recording are in {}",
        folder.0.display()
    ));
}

/// Says what it has done.
pub fn restore_log(folder: &Folder) -> Result<String> {
    let scratch = tempfile::tempdir_in(&folder.0)?;
    let rebuilt = rebuild_log(&folder.path(RECORDING), scratch.path())?;
    let other = crate::record::set_aside(&folder.path(LOG))?;
    std::fs::rename(rebuilt, folder.path(LOG))?;
    Ok(format!(
        "The log has been made anew from the recording, and the changed one is kept as {other}"
    ))
}

/// Without a figure of the whole run, the log is read. A plot can be made again, so failing here fails no run.
pub fn save_plot(figure: Option<&Figure>, folder: &Folder) {
    let from_log = figure
        .is_none()
        .then(|| {
            read_log(&folder.path(LOG), &Selection::default())
                .ok()
                .map(|(figure, _)| figure)
        })
        .flatten();
    let figure = figure.or(from_log.as_ref());
    if let Some(Err(error)) = figure
        .filter(|figure| figure.span.is_some())
        .map(|figure| figure.save(&folder.path(PLOT)))
    {
        tell(format!("warning: {error}"));
    }
}

/// Writes the recording's log into the folder `scratch`.
pub fn rebuild_log(recording: &Path, scratch: &Path) -> Result<PathBuf> {
    let mut replay = Replay::open(recording, ReplayMethod::Salvage)?;
    let folder = Folder(scratch.into());
    let files = LogFiles::new(&replay.rig().plan.signals, folder.create(LOG)?, None);
    let mut files = files.with_columns(replay.header.columns.as_deref());
    loop {
        match replay.step(&mut files) {
            Ok(true) => {}
            Ok(false) => break,
            Err(failure) => break tell(format!("warning: {failure}")),
        }
    }
    files.finish()?;
    Ok(folder.path(LOG))
}
