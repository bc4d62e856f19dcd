//! Writes a run's files from threads of its own, so that the disk can never delay a scan.

use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

/// Hours of an ordinary run. At most twice this is held: one batch being written, and one being filled.
const MOST_QUEUED: usize = 4 << 20;
/// Rows are gathered for this long, or up to this size, before they go to the operating system.
const BATCH_TIME: Duration = Duration::from_millis(25);
const BATCH_SIZE: usize = 256 << 10;
/// Virtual time waits when it is this far ahead of the disk.
const VIRTUAL_LEAD: usize = 2 * BATCH_SIZE;
const SYNC_EVERY: Duration = Duration::from_millis(800);
const LOOK_AFTER_EVERY: Duration = Duration::from_secs(1);
const RETRY_AFTER: Duration = Duration::from_millis(250);
/// At the end, a disk that takes nothing for this long is given up.
const PATIENCE: Duration = Duration::from_secs(20);

/// Whole lines for the recording, the log and the events. The recording is written
/// first, so that after a crash it holds every row that the log holds.
pub type LineBatch = [Vec<u8>; 3];
const LOG: usize = 1;

pub trait Store: Write + Send {
    /// Something that puts on the disk what has been written so far, from another thread.
    fn syncer(&self) -> Box<dyn FnMut() -> io::Result<()> + Send>;

    /// Takes back the last `bytes` that were written.
    fn take_back(&mut self, bytes: u64) -> io::Result<()>;

    fn look_after(&mut self) -> Upkeep {
        Upkeep::Fine
    }
}

/// What has become of a file behind the writer's back. Each but the first says so in words.
#[derive(Debug, PartialEq)]
pub enum Upkeep {
    Fine,
    Mended(String),
    /// It may yet be mended.
    Failing(String),
    Spoilt(String),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum WhenFull {
    /// Virtual time can wait for a slow disk.
    Wait,
    /// Real time cannot.
    Drop,
}

impl WhenFull {
    pub fn for_time(is_virtual: bool) -> Self {
        if is_virtual { Self::Wait } else { Self::Drop }
    }
}

/// Stands for all that had been submitted at one moment.
#[derive(Debug, Clone, Copy)]
pub struct Ticket(u64);

/// What never reached the files.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Losses {
    pub rows: u64,
    pub bytes: u64,
    pub cause: String,
    /// Another program has written to the log. The recording still has its rows.
    pub is_log_spoilt: bool,
}

#[derive(Default)]
struct DiskQueue {
    batch: LineBatch,
    problem: Option<String>,
    /// Trouble that is over, and has yet to be told.
    incidents: Vec<String>,
    /// A file that another program has changed, or that is not under its name.
    spoilt: Option<String>,
    misplaced: Option<String>,
    losses: Losses,
    /// The rows and bytes that the writer has taken and not yet written.
    in_hand: (u64, u64),
    unsynced: bool,
    closing: bool,
    threads: usize,
    progress: u64,
    /// The bytes that have ever been queued.
    taken: u64,
}

#[derive(Default)]
struct DiskState {
    queue: Mutex<DiskQueue>,
    changed: Condvar,
    /// Lets the scan ask without taking the lock.
    has_problem: AtomicBool,
    has_incidents: AtomicBool,
}

#[derive(Clone)]
pub struct Disk {
    shared: Arc<DiskState>,
    when_full: WhenFull,
}

fn size(batch: &LineBatch) -> usize {
    batch.iter().map(Vec::len).sum()
}

fn rows_and_bytes(batch: &LineBatch) -> (u64, u64) {
    (
        memchr::memchr_iter(b'\n', &batch[LOG]).count() as u64,
        size(batch) as u64,
    )
}

impl Disk {
    pub fn start(stores: [impl Store + 'static; 3], when_full: WhenFull) -> Self {
        let shared = Arc::new(DiskState::default());
        shared.lock().threads = 2;
        let (writer, syncer, syncs) = (
            shared.clone(),
            shared.clone(),
            stores.each_ref().map(Store::syncer),
        );
        thread::spawn(move || {
            writer.write_until_closed(stores);
            writer.leave();
        });
        thread::spawn(move || {
            syncer.sync_until_closed(syncs);
            syncer.leave();
        });
        Self { shared, when_full }
    }

    /// Takes all of `batch` or none of it, and leaves it empty. False if it was dropped.
    pub fn submit(&self, batch: &mut LineBatch) -> bool {
        let mut queue = self.shared.lock();
        while self.when_full == WhenFull::Wait
            && size(&queue.batch) > VIRTUAL_LEAD
            && queue.problem.is_none()
        {
            queue = self.shared.wait(queue, RETRY_AFTER);
        }
        let before = size(&queue.batch);
        let fits = before <= MOST_QUEUED && !queue.closing;
        if fits {
            queue.taken += size(batch) as u64;
            queue
                .batch
                .iter_mut()
                .zip(&*batch)
                .for_each(|(queued, new)| queued.extend_from_slice(new));
            if before == 0 || before < BATCH_SIZE && size(&queue.batch) >= BATCH_SIZE {
                self.shared.changed.notify_all();
            }
        } else {
            let problem = queue
                .problem
                .clone()
                .unwrap_or("the disk is too slow".into());
            self.shared.report(&mut queue, Some(problem));
            queue.lose(rows_and_bytes(batch));
        }
        batch.iter_mut().for_each(Vec::clear);
        fits
    }

    pub fn ticket(&self) -> Ticket {
        Ticket(self.shared.lock().taken)
    }

    /// Whether the operating system has it, so that it outlives the process.
    pub fn has_written(&self, ticket: Ticket) -> bool {
        let queue = self.shared.lock();
        queue.taken >= ticket.0 + size(&queue.batch) as u64 + queue.in_hand.1
    }

    pub fn has_problem(&self) -> bool {
        self.shared.has_problem.load(Ordering::Relaxed)
    }

    pub fn problem(&self) -> Option<String> {
        self.shared.lock().problem.clone()
    }

    pub fn take_incidents(&self) -> Vec<String> {
        if !self.shared.has_incidents.swap(false, Ordering::Relaxed) {
            return Vec::new();
        }
        std::mem::take(&mut self.shared.lock().incidents)
    }

    /// Writes and syncs what is left. Gives what was lost in the whole run, if anything was.
    pub fn close(&self) -> Option<Losses> {
        let mut queue = self.shared.lock();
        queue.closing = true;
        self.shared.changed.notify_all();
        let mut last_progress = (queue.progress, Instant::now());
        while queue.threads > 0 && last_progress.1.elapsed() < PATIENCE {
            queue = self.shared.wait(queue, RETRY_AFTER);
            if queue.progress != last_progress.0 {
                last_progress = (queue.progress, Instant::now());
            }
        }
        let unwritten = [
            rows_and_bytes(&std::mem::take(&mut queue.batch)),
            std::mem::take(&mut queue.in_hand),
        ];
        for lost in unwritten {
            queue.lose(lost);
        }
        if let Some(cause) = queue.spoilt.clone().or(queue.misplaced.clone()) {
            queue.losses.cause = cause;
        }
        Some(queue.losses.clone()).filter(|losses| *losses != Losses::default())
    }
}

impl DiskQueue {
    fn lose(&mut self, (rows, bytes): (u64, u64)) {
        if bytes > 0 {
            let cause = self
                .problem
                .clone()
                .unwrap_or("the disk does not answer".into());
            self.losses = Losses {
                rows: self.losses.rows + rows,
                bytes: self.losses.bytes + bytes,
                cause,
                ..self.losses
            };
        }
    }
}

impl DiskState {
    fn lock(&self) -> MutexGuard<'_, DiskQueue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn wait<'a>(
        &self,
        queue: MutexGuard<'a, DiskQueue>,
        most: Duration,
    ) -> MutexGuard<'a, DiskQueue> {
        self.changed
            .wait_timeout(queue, most)
            .unwrap_or_else(PoisonError::into_inner)
            .0
    }

    fn wait_while(
        &self,
        most: Duration,
        condition: impl FnMut(&mut DiskQueue) -> bool,
    ) -> MutexGuard<'_, DiskQueue> {
        self.changed
            .wait_timeout_while(self.lock(), most, condition)
            .unwrap_or_else(PoisonError::into_inner)
            .0
    }

    fn report(&self, queue: &mut DiskQueue, problem: Option<String>) {
        self.has_problem.store(problem.is_some(), Ordering::Relaxed);
        queue.problem = problem;
    }

    /// What a full disk refuses is kept and tried again, so the files stay whole if room comes back.
    fn write_until_closed(&self, mut stores: [impl Store; 3]) {
        let (mut batch, mut unfinished) = (LineBatch::default(), [0; 3]);
        let mut looked_at = Instant::now();
        loop {
            if size(&batch) > 0 {
                drop(self.wait_while(RETRY_AFTER, |queue| !queue.closing));
            } else {
                drop(self.wait_while(Duration::from_secs(3600), |queue| {
                    !queue.closing && size(&queue.batch) == 0
                }));
                drop(self.wait_while(BATCH_TIME, |queue| {
                    !queue.closing && size(&queue.batch) < BATCH_SIZE
                }));
            }
            let mut queue = self.lock();
            let closing = queue.closing;
            // One file that is stuck must not hold back the others.
            if size(&batch) <= MOST_QUEUED || closing {
                batch
                    .iter_mut()
                    .zip(&mut queue.batch)
                    .for_each(|(own, queued)| {
                        if own.is_empty() {
                            std::mem::swap(own, queued)
                        } else {
                            own.append(queued)
                        }
                    });
            }
            queue.in_hand = rows_and_bytes(&batch);
            self.changed.notify_all();
            drop(queue);

            if closing || looked_at.elapsed() >= LOOK_AFTER_EVERY {
                self.look_after(&mut stores);
                looked_at = Instant::now();
            }
            let written = [0, 1, 2]
                .map(|at| write_some(&mut stores[at], &mut batch[at], &mut unfinished[at]));
            if closing {
                // Half a row could be read as a whole one with a shorter number.
                stores
                    .iter_mut()
                    .zip(unfinished)
                    .filter(|(_, bytes)| *bytes > 0)
                    .for_each(|(store, bytes)| _ = store.take_back(bytes));
                stores.iter().for_each(|store| _ = store.syncer()());
            }
            let mut queue = self.lock();
            queue.in_hand = rows_and_bytes(&batch);
            queue.unsynced = true;
            queue.progress += 1;
            let failure = written
                .into_iter()
                .find_map(Result::err)
                .map(|error| format!("cannot write the run's files: {error}"));
            let problem = failure.or(queue.misplaced.clone()).or(queue.spoilt.clone());
            self.report(&mut queue, problem);
            if closing {
                return;
            }
        }
    }

    fn look_after(&self, stores: &mut [impl Store; 3]) {
        let findings = stores.each_mut().map(Store::look_after);
        let mut queue = self.lock();
        queue.misplaced = None;
        queue.losses.is_log_spoilt |= matches!(findings[LOG], Upkeep::Spoilt(_));
        for finding in findings {
            match finding {
                Upkeep::Fine => {}
                Upkeep::Mended(what) => {
                    queue.incidents.push(what);
                    self.has_incidents.store(true, Ordering::Relaxed);
                }
                Upkeep::Failing(why) => queue.misplaced = Some(why),
                Upkeep::Spoilt(why) => queue.spoilt = Some(why),
            }
        }
    }

    /// For a thread that has closed its files, and so has let go of their locks.
    fn leave(&self) {
        self.lock().threads -= 1;
        self.changed.notify_all();
    }

    /// A sync can take seconds, and rows must go on reaching the operating system meanwhile.
    fn sync_until_closed(&self, mut syncs: [Box<dyn FnMut() -> io::Result<()> + Send>; 3]) {
        loop {
            let mut queue = self.wait_while(SYNC_EVERY, |queue| !queue.closing);
            if queue.closing {
                return;
            }
            if std::mem::take(&mut queue.unsynced) {
                drop(queue);
                // Some file systems cannot sync at all, and that loses nothing by itself.
                let is_real = |error: &io::Error| {
                    !matches!(
                        error.kind(),
                        io::ErrorKind::Unsupported | io::ErrorKind::InvalidInput
                    )
                };
                if let Some(error) = syncs
                    .iter_mut()
                    .filter_map(|sync| sync().err())
                    .find(is_real)
                {
                    let (mut queue, cause) =
                        (self.lock(), format!("cannot sync the run's files: {error}"));
                    queue.losses.cause.clone_from(&cause);
                    self.report(&mut queue, Some(cause));
                }
            }
        }
    }
}

/// Writes as much as the store takes, and leaves the rest. `unfinished` counts the bytes of a line that is only begun.
fn write_some(store: &mut impl Write, bytes: &mut Vec<u8>, unfinished: &mut u64) -> io::Result<()> {
    while !bytes.is_empty() {
        match store.write(bytes) {
            Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
            Ok(count) => {
                *unfinished = memchr::memrchr(b'\n', &bytes[..count])
                    .map_or(*unfinished + count as u64, |end| (count - end - 1) as u64);
                bytes.drain(..count);
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests;
