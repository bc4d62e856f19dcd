//! The shipped protocols, against the exchanges that their manuals and other drivers give.

mod outputs;
mod readings;

use std::sync::Arc;

use super::{RawSpeech, SeenActions, raw, run_on_bytes};
use crate::rig::Rig;
use crate::scan::Plan;

/// Requests, each with its reply.
type Exchanges = &'static [(&'static str, &'static str)];

/// `keys` are the instrument's, each after a comma.
fn plan(protocol: &str, keys: &str, signals: &str) -> Arc<Plan> {
    let rig = format!(
        "scan.period = '2s'\ninstrument.it = {{ protocol = '{protocol}', port = 'emulated'{keys} }}\n{signals}"
    );
    Rig::from_toml(&rig).unwrap().plan
}

/// What an instrument says before it is read or set.
fn preamble(protocol: &str) -> Exchanges {
    match protocol {
        "lakeshore-336" => &[
            ("*IDN?\n", "LSCI,MODEL335,1234567/1234567,1.0\r\n"),
            ("RAMP? 1\n", "0,+010.0\r\n"),
        ],
        "lakeshore-218" => &[("*IDN?\r\n", "LSCI,MODEL218S,21SAH8,042109\r\n")],
        "cryocon-24c" => &[
            ("*IDN?\n", "Cryo-con,24C,204683,1.01A\n"),
            ("INPUT A:UNITS?\n", "K\n"),
        ],
        "oxford-itc503" => &[
            ("X\r", "X0A0C0S00H1L0\r"),
            ("C3\r", "C\r"),
            ("@2X\r", "X0A0C0S00H1L0\r"),
            ("@2C3\r", "C\r"),
        ],
        "oxford-mercury" => &[(
            "*IDN?\n",
            "IDN:OXFORD INSTRUMENTS:MERCURY ITC:170550002:2.5.01.000\n",
        )],
        "linkam-t95" => &[("T\r", "\x01\u{80}\u{80}\u{80}\u{80}\u{80}00f0\r")],
        "huber" => &[
            ("{M0A****\r\n", "{S0A4013\r\n"),
            ("{M40001E\r\n", "{S40001E\r\n"),
            ("{M400000\r\n", "{S400000\r\n"),
        ],
        "lauda" => &[
            ("STATUS\r\n", "0\r\n"),
            ("A015_STATUS\r\n", "A015_0\r\n"),
            ("OUT_SP_08_30\r\n", "OK\r\n"),
            ("OUT_SP_08_0\r\n", "OK\r\n"),
        ],
        "ika" => &[("IN_SP_3\r\n", "340.0 3\r\n"), ("OUT_WD1@30\r\n", "30\r\n")],
        "korad-ka3005p" => &[("*IDN?", "KORAD KA3005P V5.8 SN:03379314")],
        "rigol-dp832" => &[
            (
                "*IDN?\r\n",
                "RIGOL TECHNOLOGIES,DP831A,DP8A000001,00.01.01\n",
            ),
            (":SYST:ERR?\r\n", "0,\"No error\"\n"),
        ],
        "keysight-34401a" => &[
            ("*IDN?\n", "HEWLETT-PACKARD,34401A,0,11-5-2\r\n"),
            ("SYST:ERR?\n", "+0,\"No error\"\r\n"),
        ],
        "adam-4018" => &[("$01M\r", "!014018P\r"), ("$012\r", "!01000600\r")],
        "mettler-sics" => &[("I4\r\n", "I4 A \"0123456789\"\r\n")],
        "tc4" => &[("CHAN;1200\n", "# Active channels set to 1200\r\n")],
        _ => &[],
    }
}

/// An instrument that knows some exchanges, of which the first that fits counts.
struct Manual {
    exchanges: Vec<(&'static str, &'static str)>,
    /// An ENQ asks for the answer to this.
    last_request: String,
}

impl Manual {
    fn new(protocol: &str, exchanges: Exchanges) -> Self {
        Self {
            exchanges: [exchanges, preamble(protocol)].concat(),
            last_request: String::new(),
        }
    }

    /// A request that is a lone ENQ stands in the exchanges after the one before it.
    fn answer(&mut self, request: &str) -> RawSpeech {
        if request != "\x05" {
            self.last_request.clear();
        }
        self.last_request += request;
        let known = self
            .exchanges
            .iter()
            .find(|(own, _)| *own == self.last_request);
        known.map_or(Vec::new(), |(_, reply)| raw(reply))
    }
}

fn converse(
    plan: &Arc<Plan>,
    seconds: u64,
    answer: impl FnMut(u64, &str) -> RawSpeech,
) -> SeenActions {
    run_on_bytes(plan, seconds, Vec::new(), answer)
}
