use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use super::load_rig;
use super::output::{say, tell};
use super::timing::parse_period;
use crate::regulator::machine::{Load, Machine, PriorOutput, code_of};
use crate::regulator::{Interval, Restart, ps2000, stack};
use crate::scan::OperatorCommand;
use crate::sheet::{CellValue, Sheet};
use crate::signal::Fault;
use crate::signal::number::Precision;
use crate::source::text::excerpt;
use crate::source::{Diagnostic, Files, Section, SourceFile};

/// Try a stack (.stk) or PS 2000 (.ps2) program without a rig
#[derive(clap::Args)]
#[command(after_help = "Example:\n  alio program run ratio.stk inputs.csv --set P1=2 --set P2=10")]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Run one cycle for each row of a table, and print the outputs as CSV
    #[command(
        after_help = "Example:\n  alio program run ratio.stk inputs.csv --set P1=2 --set P2=10 --trace"
    )]
    Run(RunArguments),

    /// Print a PS 2000 program with its words and a cross-reference
    #[command(after_help = "Example:\n  alio program list counter.ps2")]
    List { file: PathBuf },

    /// Print a PS 2000 program's words
    #[command(after_help = "Example:\n  alio program assemble counter.ps2 > counter.words")]
    Assemble { file: PathBuf },

    /// Turn PS 2000 words back into a program
    #[command(after_help = "Example:\n  alio program disassemble counter.words")]
    Disassemble { file: PathBuf },
}

#[derive(clap::Args)]
struct RunArguments {
    /// The program
    file: PathBuf,

    /// A CSV file with a column for each input, such as X1, D1 or CLOCK
    inputs: PathBuf,

    /// The time between two cycles
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = parse_period)]
    period: Duration,

    /// A parameter's value
    #[arg(long, value_name = "P1=10")]
    set: Vec<String>,

    /// Show the stack or the accumulator after each step, on standard error
    #[arg(long)]
    trace: bool,

    /// Take parameters, PID settings and tables from this rig
    #[arg(long)]
    rig: Option<PathBuf>,

    /// The rig's regulator that has them [default: the one that runs this program]
    #[arg(long, value_name = "NAME", requires = "rig")]
    regulator: Option<String>,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let text = match arguments.action {
        Action::Run(arguments) => return run_cycles(&arguments),
        Action::List { file } => ps2000::listing(&Files::read_one(&file)?)?,
        Action::Assemble { file } => ps2000::assemble(&Files::read_one(&file)?)?
            .words
            .iter()
            .map(|placed| format!("{}\n", placed.word))
            .collect(),
        Action::Disassemble { file } => ps2000::disassemble(&Files::read_one(&file)?)?,
    };
    Ok(say(text)?)
}

fn load(
    source: &Arc<SourceFile>,
    arguments: &RunArguments,
) -> Result<Box<dyn Machine>, Diagnostic> {
    let load: Load = match arguments
        .file
        .extension()
        .map(|ending| ending.to_ascii_lowercase())
    {
        Some(ending) if ending == "stk" => stack::load,
        Some(ending) if ending == "ps2" => ps2000::load,
        _ => {
            return Err(Diagnostic::new(format!("{} is not a program", source.name))
                .help("its name must end in .stk or .ps2"));
        }
    };
    let rig = Section::parse(
        &arguments
            .rig
            .as_deref()
            .map(load_rig)
            .transpose()?
            .map_or(SourceFile::new("", ""), |rig| rig.files.main().clone()),
    )?;
    let runs_it = |table: &Section| {
        table
            .value("program")
            .is_some_and(|path| Path::new(path.word()).file_name() == arguments.file.file_name())
    };
    let found = rig.named("regulator")?.into_iter().find(|(name, table)| {
        arguments
            .regulator
            .as_ref()
            .map_or(runs_it(table), |wanted| wanted == name)
    });
    let mut machine = match (found, &arguments.rig) {
        (None, Some(_)) => {
            return Err(
                Diagnostic::new("the rig has no such regulator").help("name one with --regulator")
            );
        }
        (found, _) => load(source, found.map_or(&rig, |(_, table)| table))?,
    };
    for setting in &arguments.set {
        let outcome = match format!("set {}", setting.replacen('=', " ", 1)).parse() {
            Ok(OperatorCommand::Set { name, value }) => machine.set(&name, value),
            _ => Err("write it as P1=10".into()),
        };
        outcome.map_err(|why| Diagnostic::new(format!("--set {setting}: {why}")))?;
    }
    machine.unset_parameter().map_or(Ok(machine), |unset| {
        Err(unset.help("give it one with --set, as in --set P1=10"))
    })
}

/// The column of each of the program's inputs.
fn bind(machine: &dyn Machine, sheet: &mut Sheet) -> Result<Vec<Option<usize>>, Diagnostic> {
    let mut names: Vec<String> = sheet
        .headings()
        .iter()
        .map(|heading| heading.name.clone())
        .collect();
    // Addresses look like data, but every input must be named somewhere.
    if !sheet.has_header() && !machine.inputs().is_empty() && sheet.advance()? {
        names = (0..names.len())
            .map(|column| sheet.text(column).into())
            .collect();
    }
    let column = |input: usize| {
        names
            .iter()
            .position(|name| machine.find(machine.inputs(), name) == Some(input))
    };
    let bound = machine
        .inputs()
        .iter()
        .enumerate()
        .map(|(at, input)| match column(at) {
            None if !input.optional => Err(Diagnostic::new(format!(
                "{}: {} has no such column",
                input.complaint(),
                sheet.name()
            ))
            .or_at(input.first_use.clone())
            .help("the first row names the inputs")),
            column => Ok(column),
        });
    let bound = bound.collect::<Result<Vec<_>, _>>()?;
    for (input, column) in machine.inputs().iter().zip(&bound) {
        let used = match column.map(|column| (column, &sheet.headings()[column].unit)) {
            Some((column, unit)) if unit.is_empty() => format!("from column {}", column + 1),
            Some((column, unit)) => format!("from column {} in {}", column + 1, excerpt(unit)),
            None => "is 0".into(),
        };
        sheet.remarks.used(format!("{} {used}", input.name));
    }
    if !bound.is_empty() {
        tell(sheet.remarks.summary());
    }
    Ok(bound)
}

fn run_cycles(arguments: &RunArguments) -> Result<()> {
    let source = Files::read_one(&arguments.file)?;
    let (mut machine, mut sheet) = (load(&source, arguments)?, Sheet::open(&arguments.inputs)?);
    let (columns, lines) = (
        bind(machine.as_ref(), &mut sheet)?,
        source.text.lines().collect::<Vec<_>>(),
    );
    let (mut out, mut outputs) = (
        io::BufWriter::new(io::stdout().lock()),
        vec![PriorOutput::default(); machine.outputs().len()],
    );
    let names: Vec<&str> = machine
        .outputs()
        .iter()
        .map(|output| output.name.as_str())
        .collect();
    if names.is_empty() {
        tell(format!(
            "warning: {} stores to no output, so there is nothing to print; --trace shows each step",
            source.name
        ));
    } else {
        writeln!(out, "{}", names.join(","))?;
    }
    while sheet.advance()? {
        let inputs = read_inputs(&mut sheet, &columns)?;
        let mut show = |line: usize, state: std::fmt::Arguments| {
            tell(format!(
                "row {:<4} line {line:<4} {:<14} {state}",
                sheet.line(),
                code_of(lines[line - 1]).replace('\t', " ")
            ));
        };
        let trace = if arguments.trace {
            Some(&mut show as _)
        } else {
            None
        };
        let outcome = inputs.and_then(|inputs| {
            machine.cycle(
                &inputs,
                &mut outputs,
                Interval::of(arguments.period.as_secs_f64()),
                trace,
            )
        });
        if let Err(fault) = outcome {
            tell(format!(
                "{}:{}: fault: {fault}; the outputs are safe, at 0",
                sheet.name(),
                sheet.line()
            ));
            outputs.fill(PriorOutput::default());
            machine.restart(Restart::Resume);
        }
        let precision = |logic| {
            if logic {
                Precision::Decimals(0)
            } else {
                Precision::Full
            }
        };
        let cells: Vec<String> = outputs
            .iter()
            .zip(machine.outputs())
            .map(|(state, output)| precision(output.logic).show(state.value))
            .collect();
        if !cells.is_empty() {
            writeln!(out, "{}", cells.join(","))?;
        }
    }
    out.flush()?;
    sheet.finish().warnings().for_each(tell);
    Ok(())
}

/// `Err` within is the row's fault.
fn read_inputs(
    sheet: &mut Sheet,
    columns: &[Option<usize>],
) -> Result<Result<Vec<f64>, Fault>, Diagnostic> {
    let mut inputs = Vec::new();
    for column in columns {
        inputs.push(
            match column.map(|column| sheet.value(column)).transpose()? {
                None => Ok(0.0),
                Some(CellValue::Number(number)) => Ok(number),
                Some(CellValue::Missing) => Err(Fault::new("an input is empty")),
                Some(CellValue::Overload) => Err(Fault::new("an input is an overload")),
            },
        );
    }
    Ok(inputs.into_iter().collect())
}
