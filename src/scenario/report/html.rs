//! One page that needs no other file, no script and no network.

use std::fmt::Write;

use anyhow::Result;

use super::{Results, Tally};
use crate::scenario::{Case, Verdict};
use crate::source::text::printable;

const STYLE: &str = include_str!("style.css");

pub fn html(all: &[Results], made: &str) -> Result<String> {
    let tally = Tally::of(all);
    let (class, heading) = if tally.is_success() {
        ("pass", "Passed")
    } else {
        ("fail", "Failed")
    };
    let version = env!("CARGO_PKG_VERSION");
    let mut page = format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>{heading}: alio test</title>\n<style>\n{STYLE}</style>\n\
         <header class=\"{class}\"><h1>{heading}</h1><p>{tally} · {made} · alio {version}</p></header>\n"
    );
    for (number, results) in all.iter().enumerate() {
        write_scenario(results, number, &mut page)?;
    }
    Ok(page + "</html>\n")
}

fn write_scenario(results: &Results, number: usize, page: &mut String) -> Result<()> {
    writeln!(
        page,
        "<h2>{}</h2>\n<p>{} · {}</p>",
        text(&results.scenario),
        text(&results.setting),
        Tally::of([results])
    )?;
    writeln!(
        page,
        "<table>\n<tr><th>Verdict<th>Claim<th>Measured<th>Margin"
    )?;
    for (at, case) in results.cases.iter().enumerate() {
        let mut name = text(&case.name);
        if case.figure.is_some() {
            name = format!("<a href=\"#claim-{number}-{at}\">{name}</a>");
        }
        let margin = text(&case.margin_in_words().unwrap_or_default());
        writeln!(
            page,
            "<tr class=\"{}\"><td>{}<td>{name}<td>{}<td>{margin}",
            class(case),
            badge(case),
            text(case.verdict.text())
        )?;
    }
    writeln!(page, "</table>")?;
    let mut cases: Vec<_> = results.cases.iter().enumerate().collect();
    cases.sort_by_key(|(_, case)| !case.has_failed());
    for (at, case) in cases {
        if let Some(figure) = &case.figure {
            writeln!(
                page,
                "<figure id=\"claim-{number}-{at}\"><figcaption>{} {}<small>{}</small></figcaption>\n{}</figure>",
                badge(case),
                text(&case.name),
                text(case.verdict.text()),
                figure.to_svg()?
            )?;
        }
    }
    if let Some(figure) = results
        .figure
        .as_ref()
        .filter(|figure| figure.span.is_some() && !figure.traces.is_empty())
    {
        writeln!(page, "<figure>\n{}</figure>", figure.to_svg()?)?;
    }
    Ok(())
}

fn class(case: &Case) -> &'static str {
    match case.verdict {
        Verdict::Passed(_) => "pass",
        Verdict::Failed(_) => "fail",
        Verdict::Skipped(_) => "skip",
    }
}

fn badge(case: &Case) -> String {
    format!(
        "<b class=\"{}\">{}</b>",
        class(case),
        class(case).to_uppercase()
    )
}

fn text(raw: &str) -> String {
    printable(raw)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
}
