use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::output::{say, tell};
use crate::protocol::{self, Channel};
use crate::sensor::Needs;
use crate::signal::VOLTS;
use crate::source::{Diagnostic, Files, Section, Shelf, SourceFile};

/// Write a commented starter rig for a protocol
#[derive(clap::Args)]
#[command(after_help = format!("Example:\n  alio new tclab -o my-rig.toml\n\nBuilt-in protocols: {}", Shelf::Protocols.names().join(", ")))]
pub struct Arguments {
    /// A protocol file, or the name of a built-in protocol
    #[arg(default_value = "hp-coupler")]
    protocol: PathBuf,

    /// The rig file to write; it must not exist yet [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let files = Files::open(&arguments.protocol, Shelf::Protocols)?;
    // A rig names files from its own folder.
    let is_elsewhere = arguments
        .output
        .as_deref()
        .and_then(Path::parent)
        .is_some_and(|folder| folder != "");
    let path = if is_elsewhere && files.main_path().is_some() {
        std::path::absolute(&arguments.protocol)?
    } else {
        arguments.protocol
    };
    let text = starter(
        &Section::parse(files.main())?,
        &toml::Value::from(path.to_string_lossy().as_ref()).to_string(),
    )?;
    let Some(output) = arguments.output else {
        return Ok(say(text)?);
    };
    let written = File::create_new(&output).and_then(|mut file| file.write_all(text.as_bytes()));
    written
        .map_err(|error| Diagnostic::new(format!("cannot write {}: {error}", output.display())))?;
    tell(format!(
        "Wrote {0}. It runs emulated as it is: alio run {0}",
        output.display()
    ));
    Ok(())
}

fn starter(protocol: &Section, name: &str) -> Result<String, Diagnostic> {
    let mut instrument = protocol::build_alone(protocol)?;
    let [input, output] = instrument.first_channels();
    let table =
        |channel: &str| Section::parse(&SourceFile::new("", format!("channel = {channel}")));
    let input = input
        .map(|channel| {
            Ok::<_, Diagnostic>((
                instrument.add_input("reading", &table(&channel)?, Needs::default())?,
                channel,
            ))
        })
        .transpose()?;
    let output = output
        .map(|channel| Ok::<_, Diagnostic>((instrument.add_output(&table(&channel)?)?, channel)))
        .transpose()?;
    let (timing, baud) = (instrument.timing(), instrument.link().baud);
    let period = (timing.read + timing.write)
        .as_secs_f64()
        .mul_add(1.5, 0.5)
        .ceil();

    let mut text = format!(
        "# A starter rig. Try it with `alio check` and `alio run`.\n\n[scan]\nperiod = \"{period}s\"\n\n[instrument.device]\nprotocol = {name}\n\
         port = \"emulated\"   # or \"/dev/ttyUSB0\", \"COM3\", \"tcp://host:port\"; `alio ports` lists them\n# baud = {baud}\n"
    );
    if let Some((channel, name)) = &input {
        text += &input_tables(channel, name);
    }
    if let Some((channel, name)) = &output {
        text += &output_tables(channel, name, input.is_some());
    }
    Ok(text)
}

fn input_tables(channel: &Channel, name: &str) -> String {
    let sensor = match channel.unit.as_str() {
        VOLTS => {
            "# For a thermistor in a divider, in degC:\n# circuit = { kind = \"divider\", supply = 1.0, series = 5000 }\n# sensor = { kind = \"thermistor\", part = \"YSI44007\" }\n"
        }
        _ => "# calibration = { from = [0, 100], to = [0.2, 99.8] }\n",
    };
    let value = if channel.logic { "1" } else { "1.5" };
    format!(
        "\n[input.reading]\ninstrument = \"device\"\nchannel = {name}\n{sensor}\n\
         # A plant stands in for the world while the instrument is emulated.\n[plant.world]\nkind = \"constant\"\noutput = \"reading\"\nvalue = {value}\n"
    )
}

/// Left as comments: a starter must not move anything on a real instrument.
fn output_tables(channel: &Channel, name: &str, has_input: bool) -> String {
    let name = name.replace('\n', "\n# ");
    let output = format!(
        "\n# [output.drive]\n# instrument = \"device\"\n# channel = {name}\n# safe = 0   # sent on every exit, and when alio cannot regulate\n"
    );
    let settings = match channel.span {
        _ if channel.logic => "kind = \"on-off\"\n# hysteresis = 0.5".into(),
        span => format!(
            "kind = \"pid\"\n# gain = 1.0\n# ti = \"60s\"\n# limits = [0, {}]",
            span.map_or(1.0, |[_, high]| high.floor())
        ),
    };
    let regulator = format!(
        "\n# [regulator.hold]\n# input = \"reading\"\n# output = \"drive\"\n# setpoint = 30.0\n# {settings}\n"
    );
    if has_input {
        output + &regulator
    } else {
        output
    }
}
