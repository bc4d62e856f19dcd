//! The binary, as a user drives it.

mod bad_input;
mod calibrate;
mod console;
mod control;
mod coupler;
#[cfg(unix)]
mod dashboard;
mod decode;
mod docs;
mod engine;
mod fmu;
mod formulas;
mod going_safe;
mod guards;
mod instruments;
#[cfg(unix)]
mod kept_files;
mod line_faults;
mod modbus;
mod models;
#[cfg(unix)]
mod on_alarm;
mod outside;
mod plant_on_io;
mod plot;
#[cfg(unix)]
mod process;
mod programs;
mod protocol_files;
mod rates;
mod readings;
mod replay;
#[cfg(unix)]
mod reports;
mod resume;
mod samples;
mod scenarios;
#[cfg(unix)]
mod serial;
mod supervision;
mod support;
mod tables;
mod tune;
mod verdicts;
#[cfg(unix)]
mod watching;
mod writing;
