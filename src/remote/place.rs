//! Hosts and ports, as every flag and URL gives them.

use hyper::http::uri::Authority;

/// A port by itself, or after a colon, is one on loopback.
pub fn with_host(text: &str) -> String {
    match text.strip_prefix(':').unwrap_or(text) {
        port if !port.is_empty() && port.bytes().all(|byte| byte.is_ascii_digit()) => {
            format!("127.0.0.1:{port}")
        }
        _ => text.into(),
    }
}

pub fn port_of(authority: &Authority, usual: u16) -> Result<u16, &'static str> {
    match authority.port_u16() {
        None if authority.as_str() != authority.host() => Err("a port is a number up to 65535"),
        port => Ok(port.unwrap_or(usual)),
    }
}
