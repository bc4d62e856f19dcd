//! Takes the terminal over, and gives it back on every way out.

use std::io::{self, Stdout};
use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering};

use ratatui::Terminal;
use ratatui::backend::CrosstermBackend;
use ratatui::crossterm::terminal::{self, EnterAlternateScreen, LeaveAlternateScreen};
use ratatui::crossterm::{cursor, execute};

static IS_FULL_SCREEN: AtomicBool = AtomicBool::new(false);

/// Keys come one by one for as long as this lives.
pub struct RawMode(());

impl RawMode {
    pub fn enter() -> io::Result<Self> {
        static HOOK: Once = Once::new();
        // A panic's message would otherwise vanish with the alternate screen.
        HOOK.call_once(|| {
            let usual = std::panic::take_hook();
            std::panic::set_hook(Box::new(move |panic| {
                if std::thread::current().name() == Some(THREAD) {
                    restore();
                }
                usual(panic);
            }));
        });
        terminal::enable_raw_mode().map(Self)
    }
}

/// Only this thread's panic restores the screen at once. Any other must not wait for a terminal
/// that may be blocked, because the watchdog acts only when it has unwound.
pub const THREAD: &str = "dashboard";

impl Drop for RawMode {
    fn drop(&mut self) {
        restore();
    }
}

pub fn full_screen() -> io::Result<(
    RawMode,
    std::mem::ManuallyDrop<Terminal<CrosstermBackend<Stdout>>>,
)> {
    let raw = RawMode::enter()?;
    IS_FULL_SCREEN.store(true, Ordering::Relaxed);
    execute!(io::stdout(), EnterAlternateScreen)?;
    // Dropping ratatui's terminal prints to standard error, and so panics if the terminal has hung up.
    Ok((
        raw,
        std::mem::ManuallyDrop::new(Terminal::new(CrosstermBackend::new(io::stdout()))?),
    ))
}

/// Writes nothing, so it works on a terminal that is blocked.
pub fn leave_raw_mode() {
    let _ = terminal::disable_raw_mode();
}

fn restore() {
    leave_raw_mode();
    if IS_FULL_SCREEN.swap(false, Ordering::Relaxed) {
        let _ = execute!(io::stdout(), LeaveAlternateScreen, cursor::Show);
    }
}
