use std::fmt::{self, Display, Write as _};
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, StdoutLock, Write};
use std::path::{Path, PathBuf};

use anyhow::Result;
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::load_rig;
use super::output::tell;
use crate::protocol::{self, Direction, Findings, Instrument, Matches};
use crate::record::journal::{Item, Record, RecordingReader};
use crate::record::{Folder, LOG, LogFiles};
use crate::replay::capture::{self, Additions, CaptureFindings};
use crate::replay::rounds::Rounds;
use crate::replay::{self, DeviceFindings, Explainer, Passive, Tap};
use crate::rig::Rig;
use crate::run::wall_clock;
use crate::scan::DeviceId;
use crate::sheet::timestamp::DateOrder;
use crate::source::escape::escape;
use crate::source::{Diagnostic, Files, Section, Shelf, suggest};

/// Turn captured bytes into CSV
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  alio decode hp-coupler capture.log\n  alio decode hp-coupler capture.log --rig lund-1973 > log.csv\n  alio decode hp-coupler runs/first/wire.rec --trace"
)]
pub struct Arguments {
    /// A protocol file, or the name of a built-in protocol
    protocol: PathBuf,

    /// Replies, both directions as a terminal logs them, or a wire.rec [default: standard input]
    file: Option<PathBuf>,

    /// Explain each command and reply in words
    #[arg(long)]
    trace: bool,

    /// Check the channel order, apply this rig's sensors, and write a log
    #[arg(long)]
    rig: Option<PathBuf>,

    /// Which of the rig's instruments was captured [default: the one with this protocol]
    #[arg(long, value_name = "NAME")]
    instrument: Option<String>,

    /// The order of day, month and year in a terminal's stamps [default: what the dates show]
    #[arg(long, value_name = "ORDER", value_enum, requires = "rig")]
    date_order: Option<DateOrder>,

    /// Write the log to DIR/log.csv, and not to standard output
    #[arg(long, value_name = "DIR", requires = "rig", conflicts_with = "trace")]
    out: Option<PathBuf>,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let protocol = Files::open(&arguments.protocol, Shelf::Protocols)?;
    let alone = protocol::build_alone(&Section::parse(protocol.main())?)?;
    let rig = arguments.rig.as_deref().map(load_rig).transpose()?;
    let (name, mut input) = open(arguments.file.as_deref())?;
    if RecordingReader::is_recording(
        input
            .fill_buf()
            .map_err(|error| Diagnostic::new(format!("cannot read {name}: {error}")))?,
    ) {
        let (mut reader, header) = RecordingReader::new(&name, input)?;
        let recorded = replay::load_rig(&mut reader, &header)?;
        return decode_recording(reader, &recorded, rig.as_ref(), &protocol, &arguments);
    }
    let chosen = rig
        .as_ref()
        .map(|rig| Ok::<_, Diagnostic>((rig, choose_device(rig, &protocol, &arguments)?)))
        .transpose()?;
    let instrument: &dyn Instrument = chosen.map_or(alone.as_ref(), |(rig, device)| {
        rig.plan.devices[device].instrument.as_ref()
    });
    let additions = Additions::find(instrument, input.buffer(), arguments.date_order);
    let matches = match chosen {
        _ if arguments.trace => {
            let mut out = TraceWriter::new();
            let mut explainer = Explainer::new(|_, direction, bytes: &[u8], meaning| {
                out.trace("", direction, bytes, meaning)
            });
            let matches = capture::decode(instrument, input, additions, &mut explainer)?;
            out.finish()?;
            matches
        }
        None => {
            let mut table = ReplyTable::new(instrument, DeviceId::default(), additions.has_stamps)?;
            capture::decode(instrument, input, additions, &mut table)?
        }
        Some((rig, device)) => write_log(rig, device, (&name, input), additions, &arguments)?,
    };
    if matches.are_of_another_protocol() {
        let error = Diagnostic::new(format!(
            "nothing in {name} matches the protocol `{}`",
            protocol.stem()
        ));
        return Err(error
            .help("check the protocol and the line's settings; --trace says what each line lacks")
            .into());
    }
    Ok(())
}

/// The log that `rig` would have made of a capture of one of its instruments.
fn write_log(
    rig: &Rig,
    device: DeviceId,
    (name, input): (&str, CaptureStream),
    additions: Additions,
    arguments: &Arguments,
) -> Result<Matches> {
    let instrument = rig.plan.devices[device].instrument.as_ref();
    rig.files.remarks().for_each(tell);
    let log = log_files(rig, arguments)?.of_a_capture(additions.has_dates);
    let mut rounds = Rounds::new(&rig.plan, device, log, arguments.date_order);
    let matches = capture::decode(instrument, input, additions, &mut rounds)?;
    rounds.next_round();
    rounds.flush()?;
    tell(match (additions.has_stamps, additions.has_dates) {
        (false, _) => {
            "note: this capture has no times, so `time` is empty and rows are taken to be one period apart"
        }
        (true, false) => {
            "note: the rows have the times of the capture's stamps; those have no dates that can be read in only one way, so `time` is empty"
        }
        (true, true) => "note: the rows have the times of the capture's stamps",
    });
    rounds
        .doubts()
        .for_each(|doubt| tell(format!("warning: {doubt}")));
    if let Some(why) = rounds.refusal {
        return Err(
            Diagnostic::new(format!("{name}: {why}, so the log ends before it"))
                .help("give --date-order dmy, mdy or ymd")
                .into(),
        );
    }
    Ok(matches)
}

type CaptureStream = BufReader<Box<dyn Read + Send>>;

fn open(file: Option<&Path>) -> Result<(String, CaptureStream), Diagnostic> {
    let (name, bytes): (String, Box<dyn Read + Send>) = match file.filter(|path| *path != "-") {
        None => ("standard input".into(), Box::new(io::stdin())),
        Some(path) => {
            let file = File::open(path).map_err(|error| {
                Diagnostic::new(format!("cannot read {}: {error}", path.display()))
            })?;
            (path.display().to_string(), Box::new(file))
        }
    };
    // PowerShell saves what it captures as UTF-16. Without a byte-order mark, bytes pass as they are.
    let decoded = DecodeReaderBytesBuilder::new()
        .utf8_passthru(true)
        .strip_bom(true)
        .build(bytes);
    let mut decoded: Box<dyn Read + Send> = Box::new(decoded);
    // A pipe may not give more for a long time, so the start is only what is there.
    let (mut start, mut length) = (vec![0; 8 << 10], 0);
    while length < 16 {
        match decoded.read(&mut start[length..]) {
            Ok(0) => break,
            Ok(count) => length += count,
            Err(error) => return Err(Diagnostic::new(format!("cannot read {name}: {error}"))),
        }
    }
    start.truncate(length);
    Ok((
        name,
        BufReader::with_capacity(64 << 10, Box::new(io::Cursor::new(start).chain(decoded))),
    ))
}

fn choose_device(
    rig: &Rig,
    protocol: &Files,
    arguments: &Arguments,
) -> Result<DeviceId, Diagnostic> {
    if let Some(name) = &arguments.instrument {
        return rig.device(Some(name));
    }
    let devices = rig.plan.devices.iter_enumerated();
    let speaking: Vec<DeviceId> = devices
        .filter(|(_, device)| {
            Path::new(&device.protocol)
                .file_stem()
                .is_some_and(|stem| *stem == *protocol.stem())
        })
        .map(|(at, _)| at)
        .collect();
    match speaking[..] {
        [only] => Ok(only),
        _ => Err(Diagnostic::new(format!(
            "the rig has {} instruments with the protocol `{}`",
            speaking.len(),
            protocol.stem()
        ))
        .help(format!(
            "name one with --instrument; {}",
            suggest(
                "",
                rig.plan.devices.iter().map(|device| device.name.as_str())
            )
        ))),
    }
}

fn log_files(rig: &Rig, arguments: &Arguments) -> Result<LogFiles, Diagnostic> {
    Ok(match &arguments.out {
        Some(out) => LogFiles::new(
            &rig.plan.signals,
            Folder::choose(Some(out), "", wall_clock())?.create(LOG)?,
            None,
        ),
        None => LogFiles::new(&rig.plan.signals, io::stdout(), None),
    })
}

fn decode_recording(
    mut reader: RecordingReader,
    recorded: &Rig,
    other: Option<&Rig>,
    protocol: &Files,
    arguments: &Arguments,
) -> Result<()> {
    let mut tap = Tap::new(&recorded.plan);
    let (damage, written) = match other {
        _ if arguments.trace => {
            let mut out = TraceWriter::new();
            let damage = reader.salvage(|read, _| {
                let Some(Item::Record(now, Record::Entry(entry))) = read else {
                    return;
                };
                let place = |device: DeviceId| {
                    format!(
                        "{:12.6} {} ",
                        now.seconds(),
                        recorded.plan.devices[device].name
                    )
                };
                tap.take(
                    entry,
                    &mut Explainer::new(|device, direction, bytes: &[u8], meaning| {
                        out.trace(&place(device), direction, bytes, meaning)
                    }),
                );
            });
            (damage, out.finish())
        }
        None => {
            let device = choose_device(recorded, protocol, arguments)?;
            let mut table = ReplyTable::new(
                recorded.plan.devices[device].instrument.as_ref(),
                device,
                false,
            )?;
            let damage = reader.salvage(|read, _| {
                if let Some(Item::Record(_, Record::Entry(entry))) = read {
                    tap.take(entry, &mut table);
                }
            });
            (damage, table.flush())
        }
        Some(rig) => {
            let mut passive = Passive::new(&recorded.plan, &rig.plan)?;
            let mut files = log_files(rig, arguments)?;
            (
                reader.salvage(|read, _| passive.take(read, &mut files)),
                files.finish(),
            )
        }
    };
    written?;
    Ok(damage?)
}

/// Prints lines, and keeps the first error for the end.
struct TraceWriter {
    out: BufWriter<StdoutLock<'static>>,
    outcome: io::Result<()>,
}

impl TraceWriter {
    fn new() -> Self {
        Self {
            out: BufWriter::new(io::stdout().lock()),
            outcome: Ok(()),
        }
    }

    fn trace(&mut self, place: &str, direction: Direction, bytes: &[u8], meaning: fmt::Arguments) {
        if self.outcome.is_ok() {
            let meaning = crate::source::text::printable(&meaning.to_string()).into_owned();
            self.outcome = writeln!(
                self.out,
                "{place}{} {:<16}  {meaning}",
                direction.arrow(),
                escape(bytes)
            );
        }
    }

    fn finish(mut self) -> io::Result<()> {
        self.outcome.and_then(|()| self.out.flush())
    }
}

/// One row for each reply of one instrument.
struct ReplyTable {
    writer: csv::Writer<StdoutLock<'static>>,
    cell: String,
    /// That of the line being decoded, in a capture that has stamps.
    stamp: Option<String>,
    /// The instrument that is wanted, and the one that is speaking.
    devices: (DeviceId, DeviceId),
}

impl ReplyTable {
    fn new(instrument: &dyn Instrument, device: DeviceId, has_stamps: bool) -> Result<Self> {
        let mut writer = csv::Writer::from_writer(io::stdout().lock());
        let mut columns = instrument.decoder().columns();
        columns.extend(has_stamps.then(|| "time".into()));
        writer.write_record(columns)?;
        Ok(Self {
            writer,
            cell: String::new(),
            stamp: has_stamps.then(String::new),
            devices: (device, device),
        })
    }
}

impl CaptureFindings for ReplyTable {
    fn stamp(&mut self, stamp: &str) {
        self.stamp = Some(stamp.into());
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

impl Findings for ReplyTable {
    /// A failure to write shows at the next flush.
    fn cells(&mut self, cells: &[&dyn Display]) {
        if self.devices.0 == self.devices.1 {
            for cell in cells {
                self.cell.clear();
                let _ = write!(self.cell, "{cell}");
                let _ = self.writer.write_field(&self.cell);
            }
            let _ = self.writer.write_record(&self.stamp);
        }
    }
}

impl DeviceFindings for ReplyTable {
    fn select(&mut self, device: DeviceId) {
        self.devices.1 = device;
    }
}
