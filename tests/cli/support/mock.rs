//! An instrument that is a few lines of a test, and so shares no code with alio's emulators.

use std::io::{ErrorKind, Read, Write};
use std::net::TcpListener;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;

/// It is given all that has come since it last answered, and may answer.
pub trait Answer: FnMut(&str) -> Option<Vec<u8>> + Send + 'static {}

impl<F: FnMut(&str) -> Option<Vec<u8>> + Send + 'static> Answer for F {}

pub struct Mock {
    pub port: String,
    heard: Arc<Mutex<String>>,
    is_over: Arc<AtomicBool>,
}

impl Mock {
    pub fn on_tcp(answer: impl Answer) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        Self::serve(
            format!("tcp://{}", listener.local_addr().unwrap()),
            move || (listener.accept().unwrap().0, ()),
            answer,
        )
    }

    #[cfg(unix)]
    pub fn on_terminal(answer: impl Answer) -> Self {
        let (master, slave) = pty_process::blocking::open().unwrap();
        let name = rustix::pty::ptsname(&master, Vec::new())
            .unwrap()
            .into_string()
            .unwrap();
        Self::serve(name, move || (master, slave), answer)
    }

    /// A coupler whose one channel reads 1 V.
    #[cfg(unix)]
    pub fn coupler() -> Self {
        Self::on_terminal(|heard| heard.ends_with("@1C?").then(|| b"01+01000,20\r\n".into()))
    }

    /// `open` gives the line, and whatever must be kept open beside it.
    fn serve<L: Read + Write, K>(
        port: String,
        open: impl FnOnce() -> (L, K) + Send + 'static,
        mut answer: impl Answer,
    ) -> Self {
        let mock = Self {
            port,
            heard: Arc::default(),
            is_over: Arc::default(),
        };
        let (heard, is_over) = (mock.heard.clone(), mock.is_over.clone());
        thread::spawn(move || {
            let ((mut line, _kept), mut request, mut byte) = (open(), String::new(), [0]);
            while !is_over.load(Ordering::Relaxed) {
                match line.read(&mut byte) {
                    Ok(1) => [&mut request, &mut *heard.lock().unwrap()]
                        .into_iter()
                        .for_each(|text| text.push(byte[0].into())),
                    Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                    _ => return,
                }
                if let Some(reply) = answer(&request) {
                    request.clear();
                    let _ = line.write_all(&reply);
                }
            }
        });
        mock
    }

    pub fn heard(&self) -> String {
        self.heard.lock().unwrap().clone()
    }

    #[track_caller]
    pub fn wait_to_hear_last(&self, ending: &str) {
        super::wait_until(ending, || self.heard().ends_with(ending));
    }
}

impl Drop for Mock {
    fn drop(&mut self) {
        self.is_over.store(true, Ordering::Relaxed);
    }
}
