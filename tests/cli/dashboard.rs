//! The real binary in a pseudo-terminal, read through a terminal emulator.

use std::io::{Read, Write};
use std::process::Child;
use std::sync::{Arc, Mutex};

use pty_process::Size;
use pty_process::blocking::{Command, Pty};
use rustix::process::{Pid, Signal, kill_process};
use rustix::termios::{LocalModes, tcgetattr};

use crate::support::*;

struct Terminal {
    pty: Arc<Pty>,
    /// While a test holds this, the terminal takes no output.
    screen: Arc<Mutex<vt100::Parser>>,
    child: Child,
}

impl Terminal {
    fn start(lab: &Lab, arguments: &str, no_color: &str) -> Self {
        let (pty, pts) = pty_process::blocking::open().unwrap();
        pty.resize(Size::new(24, 80)).unwrap();
        let command = Command::new(ALIO)
            .args(arguments.split(' '))
            .current_dir(lab.path(""))
            .env("TERM", "xterm")
            .env("ALIO_TOKEN", TOKEN)
            .env("NO_COLOR", no_color);
        let terminal = Self {
            child: command.spawn(pts).unwrap(),
            pty: Arc::new(pty),
            screen: Arc::new(Mutex::new(vt100::Parser::new(
                24.try_into().unwrap(),
                80.try_into().unwrap(),
                0,
            ))),
        };
        let (pty, screen) = (terminal.pty.clone(), terminal.screen.clone());
        std::thread::spawn(move || {
            let mut bytes = [0; 256];
            while let Ok(count @ 1..) = (&*pty).read(&mut bytes) {
                screen.lock().unwrap().process(&bytes[..count]);
            }
        });
        terminal
    }

    #[track_caller]
    fn type_and_see(&self, keys: &str, text: &str) {
        (&*self.pty).write_all(keys.as_bytes()).unwrap();
        wait_until(text, || {
            self.screen
                .lock()
                .unwrap()
                .screen()
                .contents()
                .contains(text)
        });
    }

    #[track_caller]
    fn assert_ends_restored(&mut self) {
        wait_until("it ends", || self.child.try_wait().unwrap().is_some());
        assert_eq!(self.child.wait().unwrap().code(), Some(0));
        assert!(
            tcgetattr(&*self.pty)
                .unwrap()
                .local_modes
                .contains(LocalModes::ICANON | LocalModes::ECHO)
        );
        wait_until("the screen is given back", || {
            !self.screen.lock().unwrap().screen().alternate_screen()
        });
        wait_until("the cursor is shown", || {
            !self.screen.lock().unwrap().screen().hide_cursor()
        });
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn lab() -> Lab {
    Lab::with_rig("50ms", &[QUICK_COUPLER, Y_AND_U, P_LOOP, "# tuned by ear"])
}

#[test]
fn change_a_setpoint_save_it_quit_and_replay_to_the_same_log() {
    let lab = lab();
    let mut terminal = Terminal::start(&lab, "run rig.toml --out run", "");
    terminal.type_and_see("", "2.500 V");
    terminal.type_and_see("s3,5\r", "`3,5` is not a value");
    terminal.type_and_see("\x153\r", "5.000 V");
    terminal.type_and_see("n=lid off\r", "note =lid off");
    terminal.type_and_see("w", "saved to");
    terminal.type_and_see("q", "Quit?");
    terminal.type_and_see("n2", "measurement");
    terminal.type_and_see("qy", "overruns\n  signal");
    terminal.assert_ends_restored();
    assert_eq!(lab.assert_replays("run").last("hold.setpoint"), 3.0);
    assert!(
        lab.read("rig.toml").contains("setpoint = 3.0\n")
            && lab.read("rig.toml").contains("# tuned by ear")
    );
    assert_eq!(lab.sent("run").pop().unwrap().1, SAFE_WORD);
}

#[test]
fn a_replay_can_be_paused_stepped_and_sought() {
    let lab = Lab::new();
    lab.alio("run lund-1973 --speed max --for 1h --out run")
        .exits(0);
    let mut terminal = Terminal::start(&lab, "replay run --tui", "");
    terminal.type_and_see("", "replay ×1");
    terminal.type_and_see("]p", "replay paused");
    terminal.type_and_see("g30min\r", "scan 59 at");
    terminal.type_and_see("..", "scan 61 at");
    terminal.type_and_see("g10min\r", "scan 19 at");
    terminal.type_and_see("m", "can only be watched");
    terminal.type_and_see("g2h\r", "replay ended");
    terminal.type_and_see("q", "");
    terminal.assert_ends_restored();
}

#[test]
fn it_follows_a_resize_keeps_its_marks_without_colour_and_is_restored_after_a_signal() {
    let lab = lab();
    let mut terminal = Terminal::start(&lab, "run rig.toml", "1");
    terminal.type_and_see("", "2.500 V");
    let screen = terminal.screen.lock().unwrap().screen().clone();
    assert!(
        (0..24).all(|row| (0..80)
            .all(|column| screen.cell(row, column).unwrap().fgcolor() == vt100::Color::Default))
            && screen.cell(1, 3).unwrap().inverse()
    );
    terminal.pty.resize(Size::new(10, 50)).unwrap();
    terminal.type_and_see("", "too small");
    kill_process(Pid::from_child(&terminal.child), Signal::TERM).unwrap();
    terminal.assert_ends_restored();
}

#[test]
fn a_blocked_terminal_does_not_stop_the_scans() {
    let lab = lab();
    let terminal = Terminal::start(&lab, "run rig.toml --out run", "");
    terminal.type_and_see("", "2.500 V");
    let name = rustix::pty::ptsname(&*terminal.pty, Vec::new()).unwrap();
    let own_end = rustix::fs::open(
        name,
        rustix::fs::OFlags::RDWR | rustix::fs::OFlags::NOCTTY,
        rustix::fs::Mode::empty(),
    )
    .unwrap();
    rustix::termios::tcflow(&own_end, rustix::termios::Action::OOff).unwrap();
    lab.wait_for_rows("run", lab.read("run/log.csv").lines().count() + 30);
    kill_process(Pid::from_child(&terminal.child), Signal::TERM).unwrap();
    wait_until("it goes safe all the same", || {
        lab.read("run/events.csv").contains("safe outputs sent")
    });
}

#[test]
fn the_console_brings_back_what_was_typed() {
    let lab = lab();
    let mut terminal = Terminal::start(&lab, "console rig.toml", "");
    terminal.type_and_see("", "alio>");
    terminal.type_and_see("read y\r", "y = 1.0 V\nalio>");
    terminal.type_and_see("\x1b[A", "y = 1.0 V\nalio> read y");
    terminal.type_and_see("\x04", "");
    terminal.assert_ends_restored();
}

#[test]
fn an_attached_dashboard_steers_outlasts_a_crash_and_leaves_the_run_going() {
    let lab = lab();
    let served = lab.serve("");
    served.command("note before anybody looked");
    let address = served.address.clone();
    let mut terminal = Terminal::start(&lab, &format!("attach {address}"), "");
    terminal.type_and_see("", "2.500 V");
    terminal.type_and_see("s3\r", "5.000 V");
    terminal.type_and_see(":set y 1\r", "refused: `y` is measured");
    terminal.type_and_see("w", "only the run's own dashboard");
    terminal.type_and_see("4", "@5N");
    terminal.type_and_see("5", "before anybody looked");
    terminal.type_and_see("1", "5.000 V");

    drop(served);
    terminal.type_and_see("", "NO LINK");
    wait_until("no value is shown", || {
        !terminal
            .screen
            .lock()
            .unwrap()
            .screen()
            .contents()
            .contains("5.000 V")
    });
    let mut served = lab.serve(&format!("--serve {address} --resume"));
    terminal.type_and_see("", "coupler up");
    terminal.type_and_see("!q", "does not stop the run");
    terminal.assert_ends_restored();
    assert_has(
        &served.json("/api/status")["reasons"]["u"].to_string(),
        "safe",
    );

    let mut terminal = Terminal::start(&lab, &format!("attach {address}"), "");
    terminal.type_and_see("", "ALARM");
    served.command("stop");
    terminal.type_and_see("", "the run has ended");
    terminal.assert_ends_restored();
    served.run.wait().exits(0);
}
