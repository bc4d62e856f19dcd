//! Warns of a rig that would wear out an instrument's EEPROM.

use crate::protocol::ReadBack;
use crate::scan::Plan;
use crate::source::{Result, Section};

pub fn check(root: &Section, plan: &Plan) -> Result<Vec<String>> {
    let (tables, mut warnings) = (root.named("output")?, Vec::new());
    for device in &plan.devices {
        for (id, rules) in device.outputs.iter().zip(device.instrument.output_rules()) {
            let (output, (name, table)) = (&plan.outputs[*id], tables[id.index()]);
            let driver = plan
                .loops
                .iter()
                .find(|each| each.wiring.outputs.contains(&output.signal));
            let (cause, remedy) = match driver {
                _ if !rules.is_eeprom => continue,
                _ if rules.read_back != ReadBack::OnChange => (
                    "it is written in every scan".into(),
                    "write it on change, with when = \"changed\"",
                ),
                Some(each) if output.least_change.is_none() => (
                    format!("`{}` can change it in every scan", each.name),
                    "give the least change that is worth a write, as in least_change = 1",
                ),
                _ => continue,
            };
            let warning = table.error_at(
                "channel",
                format!("`{name}` is stored in an EEPROM, which wears out, and {cause}"),
            );
            warnings.push(warning.help(remedy).as_warning());
        }
    }
    Ok(warnings)
}
