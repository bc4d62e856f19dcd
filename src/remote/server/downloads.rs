//! The log and the events as files, as far as they have come.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Take};
use std::path::Path;

use hyper::StatusCode;
use hyper::header::{CONTENT_DISPOSITION, CONTENT_LENGTH, HeaderValue};
use tokio::sync::OwnedSemaphorePermit;
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::reply::{HttpError, Pipe, RouteResult, piped};
use super::{REQUEST_TIME, Site};

pub const PIECE: usize = 32 << 10;

impl Site {
    pub(super) async fn turn_for_large_reply(&self) -> Result<OwnedSemaphorePermit, HttpError> {
        let turn = timeout(REQUEST_TIME, self.large_replies.clone().acquire_owned()).await;
        turn.ok().and_then(Result::ok).ok_or_else(|| {
            HttpError::new(
                StatusCode::SERVICE_UNAVAILABLE,
                "too many downloads are under way",
            )
        })
    }
}

pub async fn table(name: &'static str, site: &Site) -> RouteResult {
    let (turn, path) = (site.turn_for_large_reply().await?, site.folder.path(name));
    let file = off_thread(move || whole_lines(&path)).await;
    let file = file.map_err(|error| {
        HttpError::new(
            StatusCode::INTERNAL_SERVER_ERROR,
            format!("cannot read {name}: {error}"),
        )
    })?;
    let (pipe, mut reply) = piped("text/csv; charset=utf-8");
    reply
        .headers_mut()
        .insert(CONTENT_LENGTH, file.limit().into());
    reply
        .headers_mut()
        .insert(CONTENT_DISPOSITION, HeaderValue::from_static("attachment"));
    tokio::spawn(async move {
        let _ = send(file, pipe).await;
        drop(turn);
    });
    Ok(reply)
}

/// A disk that hangs must not hold up a command.
async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    spawn_blocking(work).await?
}

/// A row that is being written is left out: half a number is a wrong one.
fn whole_lines(path: &Path) -> io::Result<Take<File>> {
    let mut file = File::open(path)?;
    let mut end = file.metadata()?.len();
    while end > 0 {
        let start = end.saturating_sub(PIECE as u64);
        let mut tail = vec![0; (end - start) as usize];
        file.seek(SeekFrom::Start(start))?;
        file.read_exact(&mut tail)?;
        if let Some(at) = memchr::memrchr(b'\n', &tail) {
            end = start + at as u64 + 1;
            break;
        }
        end = start;
    }
    file.rewind()?;
    Ok(file.take(end))
}

/// If it stops early, the client finds the reply shorter than it was announced.
async fn send(mut file: Take<File>, mut pipe: Pipe) -> Option<()> {
    while file.limit() > 0 {
        let read = move || {
            let mut piece = Vec::with_capacity(PIECE);
            file.by_ref().take(PIECE as u64).read_to_end(&mut piece)?;
            Ok((file, piece))
        };
        let piece;
        (file, piece) = off_thread(read)
            .await
            .ok()
            .filter(|(_, piece)| !piece.is_empty())?;
        pipe.send_data(piece.into()).await.ok()?;
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_that_is_half_written_is_left_out() {
        let file = tempfile::NamedTempFile::new().unwrap();
        for (text, length) in [
            ("a\n1\n".into(), 4),
            ("a\n1\n2".into(), 4),
            ("a".into(), 0),
            (format!("a\n{}", "1".repeat(3 * PIECE)), 2),
        ] {
            std::fs::write(file.path(), text).unwrap();
            assert_eq!(whole_lines(file.path()).unwrap().limit(), length);
        }
    }
}
