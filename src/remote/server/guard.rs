//! Who may read, and who may command.

use std::net::IpAddr;

use hyper::header::{AUTHORIZATION, HOST, ORIGIN};
use hyper::{HeaderMap, StatusCode};

use super::reply::HttpError;
use crate::remote::Token;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Need {
    /// The page's own files, which say nothing of the run.
    Page,
    Reading,
    Commanding,
}

pub struct AccessControl {
    pub token: Token,
    is_on_loopback: bool,
    public_name: Option<String>,
}

impl AccessControl {
    pub fn new(token: Token, listening_on: IpAddr, public_name: Option<&str>) -> Self {
        let public_name = public_name.map(|name| name.rsplit("://").next().unwrap_or(name));
        Self {
            token,
            is_on_loopback: listening_on.to_canonical().is_loopback(),
            public_name: public_name
                .map(|name| without_port(name.split('/').next().unwrap_or(name)).to_lowercase()),
        }
    }

    pub fn admit(&self, headers: &HeaderMap, need: Need) -> Result<(), HttpError> {
        // One that is not text is there all the same, and matches nothing.
        let header = |name: &str| headers.get(name).map(|value| value.to_str().unwrap_or("?"));
        let forbid = |why| Err(HttpError::new(StatusCode::FORBIDDEN, why));
        let host = header(HOST.as_str()).unwrap_or("localhost").to_lowercase();
        // Another site can point its own name at this computer, and a browser then takes the run for a part of that site.
        if self.is_on_loopback && !is_loopback_name(without_port(&host)) && !self.is_public(&host) {
            return forbid(
                "the run is not served under this name; behind a proxy, give the name with --serve-name",
            );
        }
        if need == Need::Page {
            return Ok(());
        }
        let is_own = |origin: &str| {
            origin.split_once("://").is_some_and(|(_, place)| {
                place.eq_ignore_ascii_case(&host) || self.is_public(place)
            })
        };
        if header(ORIGIN.as_str()).is_some_and(|origin| !is_own(origin))
            || header("sec-fetch-site").is_some_and(|site| !["same-origin", "none"].contains(&site))
        {
            return forbid("another site cannot use the run");
        }
        let is_forwarded = [
            "forwarded",
            "x-forwarded-for",
            "x-forwarded-host",
            "x-real-ip",
            "via",
        ]
        .into_iter()
        .any(|name| headers.contains_key(name));
        let is_private = self.is_on_loopback && self.public_name.is_none() && !is_forwarded;
        let offered = header(AUTHORIZATION.as_str()).and_then(|value| value.split_once(' '));
        match offered {
            _ if need == Need::Reading && is_private => Ok(()),
            Some((scheme, token))
                if scheme.eq_ignore_ascii_case("bearer") && self.token.is(token.trim()) =>
            {
                Ok(())
            }
            _ => Err(HttpError::new(
                StatusCode::UNAUTHORIZED,
                "this needs the run's token, as `Authorization: Bearer TOKEN`",
            )),
        }
    }

    fn is_public(&self, place: &str) -> bool {
        self.public_name
            .as_ref()
            .is_some_and(|name| without_port(place).eq_ignore_ascii_case(name))
    }
}

fn without_port(place: &str) -> &str {
    match place.rsplit_once(':') {
        Some((host, port)) if port.bytes().all(|byte| byte.is_ascii_digit()) => host,
        _ => place,
    }
}

fn is_loopback_name(host: &str) -> bool {
    host == "localhost"
        || host
            .trim_matches(['[', ']'])
            .parse()
            .is_ok_and(|ip: IpAddr| ip.to_canonical().is_loopback())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The statuses for the page, for reading and for commanding.
    fn verdicts(listening_on: &str, public_name: Option<&str>, headers: &str) -> [u16; 3] {
        let guard = AccessControl::new(
            Token::parse("right").unwrap(),
            listening_on.parse().unwrap(),
            public_name,
        );
        let header = |(name, value): (&str, &str)| (name.parse().unwrap(), value.parse().unwrap());
        let headers = headers
            .split(", ")
            .filter_map(|line| line.split_once(": "))
            .map(header)
            .collect();
        [Need::Page, Need::Reading, Need::Commanding].map(|need| {
            guard
                .admit(&headers, need)
                .map_or_else(|refusal| refusal.status.as_u16(), |()| 200)
        })
    }

    #[test]
    fn on_loopback_only_this_computer_reads_freely() {
        for (headers, expected) in [
            ("host: 127.0.0.1:80", [200, 200, 401]),
            (
                "host: [::1]:80, authorization: Bearer righ",
                [200, 200, 401],
            ),
            (
                "host: LocalHost:9, origin: http://localhost:9, authorization: bearer right",
                [200; 3],
            ),
            (
                "host: evil.example:80, origin: http://evil.example:80, authorization: Bearer right",
                [403; 3],
            ),
            ("host: 127.0.0.1.evil.example", [403; 3]),
            (
                "host: localhost:80, origin: http://localhost:81, authorization: Bearer right",
                [200, 403, 403],
            ),
            ("host: localhost, origin: null", [200, 403, 403]),
            (
                "host: localhost, sec-fetch-site: same-site",
                [200, 403, 403],
            ),
            (
                "host: localhost, x-forwarded-for: 192.0.2.1",
                [200, 401, 401],
            ),
        ] {
            assert_eq!(verdicts("127.0.0.1", None, headers), expected, "{headers}");
        }
    }

    #[test]
    fn off_loopback_or_behind_a_proxy_reading_needs_the_token() {
        assert_eq!(
            verdicts("0.0.0.0", None, "host: localhost"),
            [200, 401, 401]
        );
        assert_eq!(
            verdicts("::", None, "host: pi.lab, authorization: Bearer right"),
            [200; 3]
        );
        assert_eq!(
            verdicts("::", None, "host: pi.lab, authorization: Basic right"),
            [200, 401, 401]
        );
        let name = Some("https://Oven.example/");
        assert_eq!(
            verdicts("127.0.0.1", name, "host: 127.0.0.1:80"),
            [200, 401, 401]
        );
        for host in ["oven.example", "127.0.0.1:80"] {
            let headers =
                format!("host: {host}, origin: https://oven.example, authorization: Bearer right");
            assert_eq!(verdicts("127.0.0.1", name, &headers), [200; 3]);
        }
    }
}
