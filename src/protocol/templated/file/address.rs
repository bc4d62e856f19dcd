//! A protocol's `[address]` table, and the address that a rig gives.

use super::TemplateScope;
use crate::protocol::UnitAddress;
use crate::protocol::templated::template::{Captured, Coding, Field, Filling, Notation, Template};
use crate::source::{Result, Section, Value};

/// An instrument's address, worked out from the protocol file and the rig.
#[derive(Default)]
pub struct AddressSpec {
    /// What `{address}` stands for.
    pub field: Option<Template>,
    /// `None` for an instrument that needs the line for itself.
    pub on_line: Option<UnitAddress>,
}

pub fn read(
    file: &Section,
    instrument: &Section,
    parameters: &[(String, String)],
) -> Result<AddressSpec> {
    let parameter = parameters.iter().find(|(name, _)| name == "address");
    let Some(table) = file.get::<&Section>("address")? else {
        return Ok(AddressSpec {
            field: None,
            on_line: parameter.map(|(_, text)| UnitAddress::Implied(text.as_bytes().into())),
        });
    };
    if parameter.is_some() {
        return Err(file.key_error("address", "a parameter has this name too"));
    }
    let without = table.with("without", |text| {
        TemplateScope::default().template(text, &[])
    })?;
    let (shape, default) = (AddressShape::read(table)?, table.value("default"));
    let Some(given) = instrument.value("address").or(default) else {
        return Ok(AddressSpec {
            field: Some(without.unwrap_or_default()),
            on_line: None,
        });
    };
    let field = shape.written(shape.number_in(given)?)?;
    let text = field.to_bytes(Filling::default(), &Notation::default());
    Ok(AddressSpec {
        field: Some(field),
        on_line: Some(if instrument.has("address") {
            UnitAddress::Text(text)
        } else {
            UnitAddress::Implied(text)
        }),
    })
}

/// The addresses that a protocol allows, and how they are written on the wire.
struct AddressShape<'a> {
    format: &'a Value,
    coding: Coding,
    range: [f64; 2],
}

impl<'a> AddressShape<'a> {
    fn read(table: &'a Section) -> Result<Self> {
        let format = table.required("format")?;
        let template = template_for(format, 0)?;
        if template.clone().filled(0.0) == template_for(format, 11)?.filled(11.0) {
            return Err(format
                .error("this is the same for every address")
                .help("put {value} in it, or {tens} and {ones}"));
        }
        let coding = template.codings().next().cloned();
        let most = if coding.is_some() { 255.0 } else { 99.0 };
        let coding = coding.unwrap_or(Coding::PLAIN);
        let [low, high] = coding.span().unwrap_or([0.0, most]);
        let range = table.with("range", Value::interval)?.unwrap_or([low, high]);
        Ok(Self {
            format,
            coding,
            range: [range[0].max(low), range[1].min(high)],
        })
    }

    /// Reads the address that a rig gives: a number, or the text that stands for one on the wire.
    fn number_in(&self, given: &Value) -> Result<u32> {
        let [low, high] = self.range;
        let Some(text) = given.as_text() else {
            if matches!(self.coding, Coding::Words(_)) {
                return Err(given
                    .error("this is no address")
                    .help(format!("expected {}", self.coding)));
            }
            return given.whole(low as u32..=high as u32);
        };
        let mut captured = Captured::default();
        let is_spelt = !self.coding.is_raw()
            && Template::of_value(self.coding.clone()).matches_request(
                text.as_bytes(),
                &Notation::default(),
                &mut captured,
            );
        match captured.values[..] {
            [number] if is_spelt && (low..=high).contains(&number) && number.fract() == 0.0 => {
                Ok(number as u32)
            }
            _ if matches!(self.coding, Coding::Words(_)) => Err(given
                .error("this is no address")
                .help(format!("expected {}", self.coding))),
            _ => Err(given
                .error("this is no address")
                .help(format!("use a number from {low} to {high}, without quotes"))),
        }
    }

    fn written(&self, number: u32) -> Result<Template> {
        Ok(template_for(self.format, number)?.filled(number.into()))
    }
}

fn template_for(format: &Value, number: u32) -> Result<Template> {
    let digits = [("tens", number / 10 % 10), ("ones", number % 10)]
        .map(|(name, digit)| (name.to_owned(), digit.to_string()));
    TemplateScope::default()
        .with_parameters(&digits)
        .template(format, &[Field::Value])
}
