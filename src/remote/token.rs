//! The secret that a command needs, and the file in which a made one is kept for its owner.

use std::fmt;
use std::io::{self, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::{env, fs};

use crate::source::{Diagnostic, Result};

/// A shorter one can be guessed over a network.
const SHORTEST_STRONG: usize = 16;
const LONGEST: usize = 1024;

/// It has no `Display`, so that it cannot slip into a message.
#[derive(Clone)]
pub struct Token(String);

impl Token {
    pub const VARIABLE: &str = "ALIO_TOKEN";

    pub fn from_environment() -> Result<Option<Self>> {
        let parse = |text: std::ffi::OsString| {
            text.to_str().and_then(Self::parse).ok_or_else(|| {
                Diagnostic::new(format!(
                    "{} is empty, or cannot be sent in a request",
                    Self::VARIABLE
                ))
                .help("use ASCII letters, digits and signs, with no spaces; or unset it")
            })
        };
        env::var_os(Self::VARIABLE).map(parse).transpose()
    }

    pub(super) fn parse(text: &str) -> Option<Self> {
        let text = text.trim();
        let fits =
            (1..=LONGEST).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_graphic());
        fits.then(|| Self(text.into()))
    }

    pub fn make() -> io::Result<Self> {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes).map_err(|error| io::Error::other(error.to_string()))?;
        Ok(Self(format!("{:032x}", u128::from_le_bytes(bytes))))
    }

    pub fn reveal(&self) -> &str {
        &self.0
    }

    pub fn is_weak(&self) -> bool {
        self.0.len() < SHORTEST_STRONG
    }

    pub(super) fn is(&self, offered: &str) -> bool {
        constant_time_eq::constant_time_eq(self.0.as_bytes(), offered.as_bytes())
    }

    /// A weak one may be an ordinary word, or a part of one, so only a whole word counts then.
    pub(super) fn is_in(&self, text: &str) -> bool {
        if self.is_weak() {
            text.split_whitespace().any(|word| word == self.0)
        } else {
            text.contains(&self.0)
        }
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Token(…)")
    }
}

/// Only its owner can read it. It is removed when this is dropped.
pub struct TokenFile(PathBuf);

impl TokenFile {
    pub fn write(token: &Token, address: SocketAddr) -> io::Result<Self> {
        let folder = state_folder().ok_or_else(|| io::Error::other("there is no home folder"))?;
        fs::create_dir_all(&folder)?;
        let mut file = tempfile::NamedTempFile::new_in(&folder)?;
        writeln!(file, "{}", token.0)?;
        let path = folder.join(file_name(address.ip(), address.port()));
        file.persist(&path)?;
        Ok(Self(path))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// That of the run which this user has started at `peer`, if there is one.
    pub(super) fn find(peer: SocketAddr) -> Option<Token> {
        let wider: &[IpAddr] = match peer.ip() {
            IpAddr::V4(Ipv4Addr::LOCALHOST) => &[
                IpAddr::V4(Ipv4Addr::UNSPECIFIED),
                IpAddr::V6(Ipv6Addr::UNSPECIFIED),
            ],
            IpAddr::V6(Ipv6Addr::LOCALHOST) => &[IpAddr::V6(Ipv6Addr::UNSPECIFIED)],
            _ => &[],
        };
        let folder = state_folder()?;
        [peer.ip()].iter().chain(wider).find_map(|ip| {
            Token::parse(&fs::read_to_string(folder.join(file_name(*ip, peer.port()))).ok()?)
        })
    }
}

impl Drop for TokenFile {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

/// Not the runtime folder, which goes when its user logs out.
fn state_folder() -> Option<PathBuf> {
    let named = ["XDG_STATE_HOME", "LOCALAPPDATA"]
        .into_iter()
        .filter_map(env::var_os);
    let base = named.map(PathBuf::from).find(|path| path.is_absolute());
    Some(
        base.or_else(|| Some(env::home_dir()?.join(".local/state")))?
            .join("alio"),
    )
}

fn file_name(ip: IpAddr, port: u16) -> String {
    format!("token-{}-{port}", ip.to_string().replace(':', "_"))
}
