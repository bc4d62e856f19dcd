//! Where the broker is, and under which topic a run publishes.

use std::str::FromStr;

use hyper::Uri;
use percent_encoding::percent_decode_str;

use super::PASSWORD_VARIABLE;
use crate::remote::place::{port_of, with_host};

const USUAL_PORT: u16 = 1883;

#[derive(Debug, Clone, PartialEq)]
pub struct Broker {
    pub(super) host: String,
    pub(super) port: u16,
    pub(super) user: Option<String>,
    topic: Option<String>,
}

impl FromStr for Broker {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const FORM: &str = "give it as mqtt://[USER@]HOST[:PORT][/TOPIC]";
        let rest = match text.split_once("://") {
            None => text,
            Some(("mqtt" | "tcp", rest)) => rest,
            Some(("mqtts" | "ssl", _)) => {
                return Err(
                    "alio speaks no TLS: use a local broker as a bridge, or an SSH tunnel".into(),
                );
            }
            Some(_) => return Err(FORM.into()),
        };
        let (place, topic) = rest.split_once('/').unwrap_or((rest, ""));
        let (user, place) = place
            .rsplit_once('@')
            .map_or((None, place), |(user, place)| (Some(user), place));
        if user.is_some_and(|user| user.contains(':')) {
            return Err(format!(
                "everybody can read a command line: put the password in {PASSWORD_VARIABLE}"
            ));
        }
        let uri: Uri = format!("mqtt://{}", with_host(place))
            .parse()
            .map_err(|_| FORM)?;
        let authority = uri
            .authority()
            .filter(|found| !found.host().is_empty() && uri.query().is_none())
            .ok_or(FORM)?;
        let port = port_of(authority, USUAL_PORT)?;
        let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let topic = decoded(topic.trim_end_matches('/'));
        if topic.starts_with('$') || topic.contains(is_barred) || topic.len() > 1000 {
            return Err("a topic cannot start with $, or hold +, # or a control character".into());
        }
        Ok(Self {
            host: authority.host().into(),
            port,
            user: user.map(decoded),
            topic: Some(topic).filter(|topic| !topic.is_empty()),
        })
    }
}

/// Wildcards, and what MQTT 3.1.1 lets a broker close the connection for.
fn is_barred(c: char) -> bool {
    let is_noncharacter = matches!(c, '\u{fdd0}'..='\u{fdef}') || c as u32 & 0xfffe == 0xfffe;
    matches!(c, '+' | '#') || c.is_control() || is_noncharacter
}

impl Broker {
    /// A rig's name is that of a file, and has to stay one level of a topic.
    pub fn topic(&self, rig: &str) -> String {
        let usual = || format!("alio/{}", rig.replace(|c| c == '/' || is_barred(c), "_"));
        self.topic.clone().unwrap_or_else(usual)
    }

    pub fn place(&self) -> String {
        format!("{}:{}", self.host, self.port)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_gives_the_place_and_the_topic() {
        for (url, place, topic) in [
            ("mqtt://pi.lab", "pi.lab:1883", "alio/a_b__ å"),
            ("me@[::1]:84/lab/oven%202/", "[::1]:84", "lab/oven 2"),
            (":84", "127.0.0.1:84", "alio/a_b__ å"),
        ] {
            let broker: Broker = url.parse().unwrap();
            assert_eq!([broker.place(), broker.topic("a+b#\n å")], [place, topic]);
        }
        for url in [
            "",
            "mqtts://a",
            "http://a",
            "me:secret@a",
            "a/b/#",
            "a/%2B",
            "a/$SYS",
            "a:x",
        ] {
            assert!(url.parse::<Broker>().is_err(), "{url}");
        }
    }
}
