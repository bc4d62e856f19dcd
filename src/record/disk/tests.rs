use std::sync::atomic::AtomicUsize;

use super::*;
use crate::testing::wait_until;

/// A store that takes only as many bytes as it has been given room for, and can be made to hang.
#[derive(Clone, Default)]
struct Cramped {
    written: Arc<Mutex<Vec<u8>>>,
    room: Arc<AtomicUsize>,
    syncs: Arc<AtomicUsize>,
}

impl Write for Cramped {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut written = self.written.lock().unwrap();
        let count = bytes
            .len()
            .min(self.room.load(Ordering::SeqCst) - written.len());
        written.extend(&bytes[..count]);
        if count > 0 {
            Ok(count)
        } else {
            Err(io::ErrorKind::StorageFull.into())
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Store for Cramped {
    fn syncer(&self) -> Box<dyn FnMut() -> io::Result<()> + Send> {
        let syncs = self.syncs.clone();
        Box::new(move || {
            syncs.fetch_add(1, Ordering::SeqCst);
            Ok(())
        })
    }

    fn take_back(&mut self, bytes: u64) -> io::Result<()> {
        let mut written = self.written.lock().unwrap();
        let length = written.len() - bytes as usize;
        written.truncate(length);
        Ok(())
    }
}

fn start(room: usize) -> (Disk, Cramped) {
    let log = Cramped {
        room: Arc::new(room.into()),
        ..Cramped::default()
    };
    (
        Disk::start(
            [Cramped::default(), log.clone(), Cramped::default()],
            WhenFull::Drop,
        ),
        log,
    )
}

fn submit(disk: &Disk, rows: &[u8]) -> bool {
    disk.submit(&mut [Vec::new(), rows.into(), Vec::new()])
}

#[test]
fn a_row_is_written_and_synced_without_waiting_for_another() {
    let (disk, log) = start(100);
    submit(&disk, b"first\n");
    wait_until(|| log.syncs.load(Ordering::SeqCst) > 0);
    assert_eq!(*log.written.lock().unwrap(), b"first\n");
    assert_eq!(disk.close(), None);
}

#[test]
fn when_room_comes_back_nothing_is_lost() {
    let (disk, log) = start(8);
    submit(&disk, b"first\nsecond\n");
    wait_until(|| disk.has_problem());
    log.room.store(100, Ordering::SeqCst);
    wait_until(|| !disk.has_problem());
    assert_eq!(
        (disk.close(), &log.written.lock().unwrap()[..]),
        (None, &b"first\nsecond\n"[..])
    );
}

#[test]
fn when_it_does_not_half_a_row_is_taken_back_and_the_rest_are_counted() {
    let (disk, log) = start(8);
    submit(&disk, b"first\nsecond\nthird\n");
    assert_eq!(disk.close().map(|losses| losses.rows), Some(2));
    assert_eq!(*log.written.lock().unwrap(), b"first\n");
}

#[test]
fn a_disk_that_hangs_holds_up_nobody_and_memory_stays_bounded() {
    let (disk, log) = start(usize::MAX);
    let (hang, row) = (
        log.written.lock().unwrap(),
        [vec![b'x'; (1 << 16) - 1], vec![b'\n']].concat(),
    );
    let taken = (0..1000).filter(|_| submit(&disk, &row)).count();
    assert!(
        taken * row.len() <= 2 * (MOST_QUEUED + row.len())
            && disk.problem() == Some("the disk is too slow".into())
    );
    drop(hang);
    assert_eq!(
        disk.close().map(|losses| losses.rows),
        Some(1000 - taken as u64)
    );
    assert_eq!(log.written.lock().unwrap().len(), taken * row.len());
}
