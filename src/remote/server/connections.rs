//! Accepts connections, and limits their number and their time.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};
use tokio_io_timeout::TimeoutStream;

use super::routes::Peer;
use super::{REQUEST_TIME, Site, routes};

const MOST_CONNECTIONS: usize = 200;
/// For a client that reads nothing.
const STALL_TIME: Duration = Duration::from_secs(20);
const LARGEST_HEAD: usize = 16 << 10;
/// Left to itself, the system would keep megabytes for each stalled client.
const SEND_BUFFER: usize = 128 << 10;
const CLOSING_TIME: Duration = Duration::from_secs(1);

pub async fn serve(listener: TcpListener, site: Arc<Site>, closing: watch::Receiver<bool>) {
    let mut open: Vec<(Arc<Peer>, JoinHandle<()>)> = Vec::new();
    let mut closed = closing.clone();
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            _ = closed.changed() => break,
        };
        open.retain(|(_, task)| !task.is_finished());
        // The oldest idle one makes room, so that a crowd of them cannot keep a `safe` out.
        if open.len() >= MOST_CONNECTIONS || accepted.is_err() {
            let idle = open
                .iter()
                .position(|(peer, _)| !peer.is_at_work.load(Ordering::Relaxed));
            if let Some(at) = idle.or((open.len() >= MOST_CONNECTIONS).then_some(0)) {
                open.remove(at).1.abort();
            }
        }
        let Ok((stream, address)) = accepted else {
            sleep(Duration::from_millis(50)).await;
            continue;
        };
        let peer = Arc::new(Peer {
            address,
            is_at_work: false.into(),
        });
        open.push((
            peer.clone(),
            tokio::spawn(converse(stream, peer, site.clone(), closing.clone())),
        ));
        tokio::task::yield_now().await;
    }
    drop(listener);
    let all = async {
        for (_, task) in open {
            let _ = task.await;
        }
    };
    let _ = timeout(CLOSING_TIME, all).await;
}

async fn converse(
    stream: TcpStream,
    peer: Arc<Peer>,
    site: Arc<Site>,
    mut closing: watch::Receiver<bool>,
) {
    let _ = stream.set_nodelay(true);
    let _ = socket2::SockRef::from(&stream).set_send_buffer_size(SEND_BUFFER);
    let mut stream = TimeoutStream::new(stream);
    stream.set_write_timeout(Some(STALL_TIME));
    let service = service_fn(|request| async {
        Ok::<_, Infallible>(routes::answer(request, &peer, &site).await)
    });
    let mut connection = pin!(
        http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(REQUEST_TIME)
            .max_buf_size(LARGEST_HEAD)
            .serve_connection(TokioIo::new(Box::pin(stream)), service)
    );
    tokio::select! {
        _ = &mut connection => return,
        _ = closing.changed() => connection.as_mut().graceful_shutdown(),
    }
    let _ = connection.await;
}
