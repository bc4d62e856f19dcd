use anyhow::{Context, Result};
use serialport::{SerialPortInfo, SerialPortType};

use super::output::{columns, say, tell};

/// List the serial ports, with their USB identity
#[derive(clap::Args)]
#[command(after_help = "Example:\n  alio ports")]
pub struct Arguments {}

pub fn run(_arguments: Arguments) -> Result<()> {
    let mut ports = serialport::available_ports().context("cannot list the serial ports")?;
    ports.sort_by(|a, b| a.port_name.cmp(&b.port_name));
    if ports.is_empty() {
        tell("There is no serial port. An emulated rig needs none: alio run bath");
        return Ok(());
    }
    Ok(say(columns(
        [["port", "kind", "USB id", "product", "serial number"].map(String::from)]
            .into_iter()
            .chain(ports.into_iter().map(row)),
    ))?)
}

fn row(port: SerialPortInfo) -> [String; 5] {
    let kind = match port.port_type {
        SerialPortType::UsbPort(usb) => {
            let product = [usb.manufacturer, usb.product]
                .into_iter()
                .flatten()
                .collect::<Vec<_>>()
                .join(" ");
            return [
                port.port_name,
                "USB".into(),
                format!("{:04x}:{:04x}", usb.vid, usb.pid),
                product,
                usb.serial_number.unwrap_or_default(),
            ];
        }
        SerialPortType::PciPort => "PCI",
        SerialPortType::BluetoothPort => "Bluetooth",
        SerialPortType::Unknown => "other",
    };
    [
        port.port_name,
        kind.into(),
        String::new(),
        String::new(),
        String::new(),
    ]
}
