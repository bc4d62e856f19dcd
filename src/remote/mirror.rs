//! Keeps a hub of its own in step with a run in another process, and finds the run again after a break.

use std::thread::{self, JoinHandle};
use std::time::Duration;

use http_body_util::BodyExt;
use hyper::body::Incoming;
use serde::de::DeserializeOwned;

use super::Client;
use super::client::{ClientError, within};
use super::frames::{FORMAT, FORMAT_HEADER, FrameDecoder, Greeting};
use crate::hub::{Hub, News, RunPhase};
use crate::rig::Rig;

/// The server sends something every second.
const SILENCE: Duration = Duration::from_secs(3);
const RETRY: Duration = Duration::from_millis(500);

pub struct Mirror {
    pub rig: Rig,
    pub hub: Hub,
    /// It ends with the run, or with a trouble that will not pass.
    pub thread: JoinHandle<Result<RunPhase, ClientError>>,
}

struct MirrorLink<'a> {
    client: &'a Client,
    body: Incoming,
    decoder: FrameDecoder,
}

impl Mirror {
    pub fn start(client: Client) -> anyhow::Result<Self> {
        let runtime = super::runtime()?;
        let (MirrorLink { body, decoder, .. }, greeting) =
            runtime.block_on(MirrorLink::open(&client))?;
        let rig = greeting.rig()?;
        let hub = Hub::start(&rig.plan, None);
        let own = hub.clone();
        let thread = thread::spawn(move || {
            runtime.block_on(follow(
                MirrorLink {
                    client: &client,
                    body,
                    decoder,
                },
                &greeting,
                &own,
            ))
        });
        Ok(Self { rig, hub, thread })
    }
}

async fn follow(
    mut link: MirrorLink<'_>,
    greeting: &Greeting,
    hub: &Hub,
) -> Result<RunPhase, ClientError> {
    let client = link.client;
    let lose = |trouble: ClientError| match trouble {
        ClientError::Unfit(_) | ClientError::Unauthorised => Err(trouble),
        _ => {
            hub.tell(News::Phase(RunPhase::OutOfReach(trouble.to_string())));
            Ok(())
        }
    };
    loop {
        match link.copy_into(hub).await {
            Ok(Some(ending)) => return Ok(ending),
            // It has fallen behind a fast run, and starts anew from the run's model.
            Ok(None) => {}
            Err(trouble) => lose(trouble)?,
        }
        link = loop {
            tokio::time::sleep(RETRY).await;
            match MirrorLink::open(client).await {
                Ok((link, again)) if again.is_same_rig(greeting) => break link,
                Ok(_) => {
                    return Err(ClientError::Unfit(format!(
                        "another rig now runs at {}: attach again",
                        client.url
                    )));
                }
                Err(trouble) => lose(trouble)?,
            }
        };
    }
}

impl<'a> MirrorLink<'a> {
    async fn open(client: &'a Client) -> Result<(Self, Greeting), ClientError> {
        let response = client.get("/api/dashboard").await?;
        match response.headers().get(FORMAT_HEADER) {
            Some(format) if format == FORMAT => {}
            Some(_) => {
                return Err(ClientError::Unfit(format!(
                    "{} runs another version of alio: attach with that one, or use its page",
                    client.url
                )));
            }
            None => {
                return Err(ClientError::Unfit(format!(
                    "{} is not a run of alio",
                    client.url
                )));
            }
        }
        let mut link = Self {
            client,
            body: response.into_body(),
            decoder: FrameDecoder::default(),
        };
        let greeting = link.next().await?.ok_or_else(|| link.garbled())?;
        Ok((link, greeting))
    }

    /// Gives how the run has ended, if it has.
    async fn copy_into(&mut self, hub: &Hub) -> Result<Option<RunPhase>, ClientError> {
        while let Some(news) = self.next::<News>().await? {
            if !news.fits(hub.plan()) {
                return Err(self.garbled());
            }
            match &news {
                News::Phase(phase) if phase.is_over() => return Ok(Some(phase.clone())),
                News::Model(model) if model.phase.is_over() => {
                    return Ok(Some(model.phase.clone()));
                }
                _ => hub.tell(news),
            }
        }
        Ok(None)
    }

    /// `None` if the server has ended the stream in good order.
    async fn next<T: DeserializeOwned>(&mut self) -> Result<Option<T>, ClientError> {
        loop {
            if let Some(item) = self.decoder.next().map_err(|_| self.garbled())? {
                return Ok(Some(item));
            }
            let frame = within(SILENCE, async { self.body.frame().await.transpose() }).await;
            match frame.map_err(|why| ClientError::NoAnswer(self.client.url.clone(), why))? {
                Some(frame) => self.decoder.push(&frame.into_data().unwrap_or_default()),
                None => return Ok(None),
            }
        }
    }

    fn garbled(&self) -> ClientError {
        ClientError::Unfit(format!(
            "what {} sends is not the news of its rig",
            self.client.url
        ))
    }
}
