//! The run folder. Nothing in it is ever overwritten.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use super::KeptFile;
use crate::signal::time::WallTime;
use crate::source::{Diagnostic, Result};

pub const RECORDING: &str = "wire.rec";
pub const LOG: &str = "log.csv";
pub const EVENTS: &str = "events.csv";
/// Rows as today's sensors and regulators would have them, where the run logged others.
pub const RECOMPUTED: &str = "recomputed.csv";
pub const PLOT: &str = "plot.svg";
/// What a controller under test has printed.
pub const CONTROLLER_LOG: &str = "controller.txt";
/// What a detached run would have printed.
pub const MESSAGES: &str = "messages.txt";
const RUNS: &str = "runs";

#[derive(Debug, Clone)]
pub struct Folder(pub PathBuf);

impl Folder {
    /// The folder that `wanted` names, or else a new one under `runs/`. It is not made yet.
    pub fn choose(wanted: Option<&Path>, name: &str, now: WallTime) -> Result<Self> {
        let Some(path) = wanted else {
            let stem = format!("{name}-{}", now.show("%Y%m%d-%H%M%S"));
            let numbered = |count| {
                Path::new(RUNS).join(if count == 1 {
                    stem.clone()
                } else {
                    format!("{stem}-{count}")
                })
            };
            return Ok(Self(
                (1..)
                    .map(numbered)
                    .find(|path| !path.exists())
                    .unwrap_or_default(),
            ));
        };
        match [RECORDING, LOG, EVENTS, PLOT]
            .into_iter()
            .find(|file| path.join(file).exists())
        {
            Some(file) => Err(Diagnostic::new(format!(
                "{} already holds a run ({file}), and it is not overwritten",
                path.display()
            ))
            .help("choose another folder; `alio run --resume` goes on with a run")),
            None => Ok(Self(path.into())),
        }
    }

    /// The newest run of the rig called `name`, under `runs/`.
    pub fn latest(name: &str) -> Option<Self> {
        let is_of_rig = |path: &PathBuf| {
            let stamp = path
                .file_name()
                .and_then(|folder| folder.to_str()?.strip_prefix(name)?.strip_prefix('-'));
            stamp.is_some_and(is_stamp) && path.join(RECORDING).is_file()
        };
        fs::read_dir(RUNS)
            .ok()?
            .flatten()
            .map(|entry| entry.path())
            .filter(is_of_rig)
            .max()
            .map(Self)
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.0.join(file)
    }

    /// Whether another alio is running in it.
    pub fn is_in_use(&self) -> bool {
        File::open(self.path(RECORDING)).is_ok_and(|file| !lock_if_recording(RECORDING, &file))
    }

    pub fn create(&self, file: &str) -> Result<File> {
        let created = create_folders(&self.0).and_then(|()| {
            File::options()
                .read(true)
                .append(true)
                .create_new(true)
                .open(self.path(file))
        });
        sync_folder(&self.0);
        self.locked(file, created)
    }

    pub fn append(&self, file: &str) -> Result<File> {
        self.locked(
            file,
            File::options()
                .read(true)
                .append(true)
                .create(true)
                .open(self.path(file)),
        )
    }

    /// Only the recording is locked: on some systems a lock would keep readers out of the log.
    fn locked(&self, file: &str, opened: io::Result<File>) -> Result<File> {
        let opened = opened.map_err(|error| {
            Diagnostic::new(format!(
                "cannot write {}: {error}",
                self.path(file).display()
            ))
        })?;
        if lock_if_recording(file, &opened) {
            Ok(opened)
        } else {
            Err(Diagnostic::new(format!(
                "another alio is still running in {}",
                self.0.display()
            )))
        }
    }

    pub fn keep(&self, name: &str, file: File) -> KeptFile {
        KeptFile::new(file, self.path(name))
    }
}

/// False if another process has it.
pub(super) fn lock_if_recording(name: &str, file: &File) -> bool {
    let outcome = (cfg!(unix) && name == RECORDING).then(|| file.try_lock());
    !matches!(outcome, Some(Err(fs::TryLockError::WouldBlock)))
}

/// A new name is on the disk only once its folder is. Not every system can open a folder.
pub(super) fn sync_folder(folder: &Path) {
    let _ = File::open(Path::new(".").join(folder)).and_then(|folder| folder.sync_all());
}

pub(super) fn create_folders(path: &Path) -> io::Result<()> {
    let new: Vec<&Path> = path
        .ancestors()
        .take_while(|folder| !folder.exists())
        .collect();
    fs::create_dir_all(path)?;
    for parent in new.iter().filter_map(|folder| folder.parent()) {
        sync_folder(parent);
    }
    Ok(())
}

/// `20260301-090000`, and perhaps a count. What is left of `vat-3`'s name after `vat` is none.
fn is_stamp(text: &str) -> bool {
    let lengths: Vec<usize> = text.split('-').map(str::len).collect();
    matches!(lengths[..], [8, 6] | [8, 6, _])
        && text
            .bytes()
            .all(|byte| byte.is_ascii_digit() || byte == b'-')
}
