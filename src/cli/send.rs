use anyhow::{Result, bail};

use super::output::say;
use crate::remote::{Client, Token, Url};

/// Give one command to a run elsewhere, and print its answer
#[derive(clap::Args)]
#[command(
    after_help = "The token comes from ALIO_TOKEN, or from the file of a run that you started on this computer.\n\nExamples:\n  alio send 8080 set hold.setpoint 32\n  alio send http://pi.lab:8080 safe\n  alio send 8080 stop"
)]
pub struct Arguments {
    /// Where the run serves
    url: Url,

    /// As the dashboard takes it, or `stop`
    #[arg(
        required = true,
        trailing_var_arg = true,
        allow_negative_numbers = true
    )]
    command: Vec<String>,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let client = Client::new(arguments.url, Token::from_environment()?);
    match client.command(&arguments.command.join(" "))? {
        Ok(done) => Ok(say(done)?),
        Err(why) => bail!("refused: {why}"),
    }
}
