//! A run's file, kept under its name. An editor or a sync tool can put a copy in its place, and
//! whatever was then written to the old one would vanish with it.

use std::fs::{self, File};
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use same_file::Handle;

use super::disk::{Store, Upkeep};
use super::folder::{create_folders, lock_if_recording, sync_folder};

pub struct KeptFile {
    path: PathBuf,
    file: File,
    /// The same file, for the thread that syncs.
    shared: Arc<Mutex<Option<Arc<File>>>>,
    /// What it should be, if nobody else has written to it.
    length: u64,
}

impl KeptFile {
    /// `file` must be open for reading and appending.
    pub fn new(file: File, path: PathBuf) -> Self {
        Self {
            length: file.metadata().map_or(0, |metadata| metadata.len()),
            shared: Arc::new(Mutex::new(file.try_clone().ok().map(Arc::new))),
            file,
            path,
        }
    }

    fn name(&self) -> String {
        self.path
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into()
    }

    /// Where the system cannot tell, it is taken to be.
    fn is_in_place(&self) -> bool {
        match (
            Handle::from_path(&self.path),
            self.file.try_clone().and_then(Handle::from_file),
        ) {
            (Ok(named), Ok(own)) => named == own,
            (Err(error), _) => error.kind() != io::ErrorKind::NotFound,
            (_, Err(_)) => true,
        }
    }

    /// Says what was done.
    fn restore(&mut self) -> io::Result<String> {
        let folder = self.path.parent().unwrap_or(Path::new("."));
        create_folders(folder)?;
        let draft = self
            .path
            .with_file_name(format!(".{}.restoring", self.name()));
        let _ = fs::remove_file(&draft);
        let mut copy = File::options()
            .read(true)
            .append(true)
            .create_new(true)
            .open(&draft)?;
        lock_if_recording(&self.name(), &copy);
        self.file.rewind()?;
        let copied = io::copy(&mut self.file, &mut copy).and_then(|_| copy.sync_data());
        let what = copied
            .and_then(|()| self.set_stranger_aside())
            .inspect_err(|_| _ = fs::remove_file(&draft))?;
        fs::rename(&draft, &self.path)?;
        sync_folder(folder);
        *self.shared.lock().unwrap_or_else(PoisonError::into_inner) =
            copy.try_clone().ok().map(Arc::new);
        self.file = copy;
        Ok(format!("{} was {what}", self.name()))
    }

    /// What has taken its place may hold somebody's changes.
    fn set_stranger_aside(&self) -> io::Result<String> {
        let Ok(stranger) = File::open(&self.path) else {
            return Ok("deleted or moved, and has been restored".into());
        };
        if is_start_of(stranger, &self.file)? {
            return Ok("replaced by a copy, and has been restored".into());
        }
        let name = set_aside(&self.path)?;
        Ok(format!(
            "replaced, and has been restored; the other is kept as {name}"
        ))
    }
}

/// Gives its new name.
pub fn set_aside(path: &Path) -> io::Result<String> {
    let own = path.file_name().unwrap_or_default().display();
    let mut names = (1..).map(|number| format!("replaced-{number}-{own}"));
    let name = names
        .find(|name| !path.with_file_name(name).exists())
        .unwrap_or_default();
    fs::rename(path, path.with_file_name(&name))?;
    Ok(name)
}

fn is_start_of(mut part: File, mut whole: &File) -> io::Result<bool> {
    whole.rewind()?;
    let (mut theirs, mut ours) = (vec![0; 64 << 10], vec![0; 64 << 10]);
    loop {
        let count = part.read(&mut theirs)?;
        if count == 0
            || whole.read_exact(&mut ours[..count]).is_err()
            || ours[..count] != theirs[..count]
        {
            return Ok(count == 0);
        }
    }
}

impl Write for KeptFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.file.write(bytes)?;
        self.length += count as u64;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Store for KeptFile {
    fn syncer(&self) -> Box<dyn FnMut() -> io::Result<()> + Send> {
        let shared = self.shared.clone();
        Box::new(move || {
            let file = shared
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .clone();
            file.map_or(Ok(()), |file| file.sync_data())
        })
    }

    fn take_back(&mut self, bytes: u64) -> io::Result<()> {
        self.length = self.file.metadata()?.len().saturating_sub(bytes);
        self.file.set_len(self.length)
    }

    fn look_after(&mut self) -> Upkeep {
        let name = self.name();
        if let Ok(metadata) = self.file.metadata()
            && metadata.is_file()
            && std::mem::replace(&mut self.length, metadata.len()) != metadata.len()
        {
            return Upkeep::Spoilt(format!(
                "another program has written to {name}, which may now lack lines"
            ));
        }
        if self.is_in_place() {
            return Upkeep::Fine;
        }
        self.restore().map_or_else(
            |error| {
                Upkeep::Failing(format!(
                    "{name} was replaced or deleted, and cannot be restored: {error}"
                ))
            },
            Upkeep::Mended,
        )
    }
}
