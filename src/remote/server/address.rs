//! Where the server listens.

use std::net::{SocketAddr, ToSocketAddrs};
use std::str::FromStr;

use crate::remote::place::with_host;

#[derive(Debug, Clone, PartialEq)]
pub struct ListenAddress(pub SocketAddr);

impl FromStr for ListenAddress {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let found =
            with_host(text.trim_start_matches("http://").trim_end_matches('/')).to_socket_addrs();
        // Most clients try IPv4 for a name such as localhost, and not all try IPv6.
        let address = found
            .ok()
            .and_then(|found| found.min_by_key(SocketAddr::is_ipv6));
        address
            .map(Self)
            .ok_or("give a port such as 8080, or HOST:PORT such as 0.0.0.0:8080".into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn without_a_host_it_is_loopback() {
        for (text, address) in [
            ("8080", "127.0.0.1:8080"),
            (":0", "127.0.0.1:0"),
            ("[::]:81", "[::]:81"),
        ] {
            assert_eq!(text.parse(), Ok(ListenAddress(address.parse().unwrap())));
        }
        for text in ["", ":", "99999", "127.0.0.1"] {
            assert!(text.parse::<ListenAddress>().is_err(), "{text}");
        }
    }
}
