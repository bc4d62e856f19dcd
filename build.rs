//! Gives the engine a revision that is a checksum of its code, so that nobody can forget to raise it.

use std::error::Error;
use std::fs;
use std::path::Path;

use crc32fast::Hasher;
use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// All that decides which bytes are sent and which rows are logged.
const ENGINE: [&str; 10] = [
    "src/formula",
    "src/plant",
    "src/protocol",
    "src/regulator",
    "src/rig",
    "src/scan",
    "src/sensor",
    "src/sheet",
    "src/signal",
    "src/source",
];

/// With the engine, all that decides what an attached dashboard is sent.
const FRAMES: [&str; 3] = [
    "src/analysis/envelope.rs",
    "src/hub",
    "src/remote/frames.rs",
];

fn main() -> Result<(), Box<dyn Error>> {
    // These folders are built into the binary, and cargo would not notice a new file in them.
    println!("cargo::rerun-if-changed=rigs");
    println!("cargo::rerun-if-changed=protocols");
    println!("cargo::rerun-if-changed=src/remote/page");

    let mut revision = Hasher::new();
    revision.update(env!("CARGO_PKG_VERSION").as_bytes());
    for (name, paths) in [("ALIO_ENGINE", &ENGINE[..]), ("ALIO_FRAMES", &FRAMES)] {
        for path in paths {
            println!("cargo::rerun-if-changed={path}");
            add_source(Path::new(path), &mut revision)?;
        }
        println!(
            "cargo::rustc-env={name}={:08x}",
            revision.clone().finalize()
        );
    }
    Ok(())
}

/// Adds a Rust file or a folder of them, without comments, layout or tests.
pub fn add_source(path: &Path, revision: &mut Hasher) -> Result<(), Box<dyn Error>> {
    if path.file_stem().is_some_and(|name| name == "tests") {
        return Ok(());
    }
    if path.is_dir() {
        let entries = fs::read_dir(path)?.map(|entry| Ok(entry?.path()));
        let mut paths = entries.collect::<std::io::Result<Vec<_>>>()?;
        paths.sort();
        for path in paths {
            add_source(&path, revision)?;
        }
    } else if path.extension().is_some_and(|ending| ending == "rs") {
        // A checkout on Windows has other line endings, and is the same engine.
        let text = fs::read_to_string(path)?.replace('\r', "");
        // The compiler gives the better message for a file that is not Rust.
        add_code(text.parse().unwrap_or_default(), revision);
    }
    Ok(())
}

fn add_code(code: TokenStream, revision: &mut Hasher) {
    let tokens: Vec<_> = code.into_iter().collect();
    let mut rest = &tokens[..];
    while let [token, after @ ..] = rest {
        rest = match attribute(rest) {
            Some((text, after)) if text.starts_with("doc =") => after,
            Some((text, after)) if text == "cfg (test)" => skip_item(after),
            _ => {
                add_token(token, revision);
                after
            }
        };
    }
}

fn add_token(token: &TokenTree, revision: &mut Hasher) {
    match token {
        TokenTree::Group(group) => {
            revision.update(&[group.delimiter() as u8]);
            add_code(group.stream(), revision);
        }
        // `&&` is not `& &`.
        TokenTree::Punct(mark) => revision.update(&[mark.as_char() as u8, mark.spacing() as u8]),
        other => revision.update(other.to_string().as_bytes()),
    }
    revision.update(b" ");
}

/// The inside of the attribute at the front, and the tokens after it. A doc comment is an attribute.
fn attribute(tokens: &[TokenTree]) -> Option<(String, &[TokenTree])> {
    let marks = tokens.iter().take_while(|token| is_any_of("#!", token));
    match tokens.split_at(marks.count()) {
        ([first, ..], [TokenTree::Group(inside), after @ ..]) if is_any_of("#", first) => {
            Some((inside.stream().to_string(), after))
        }
        _ => None,
    }
}

/// An item ends with a semicolon or a block, and a field with a comma.
fn skip_item(tokens: &[TokenTree]) -> &[TokenTree] {
    let is_last = |token: &TokenTree| match token {
        TokenTree::Group(group) => group.delimiter() == Delimiter::Brace,
        other => is_any_of(";,", other),
    };
    let last = tokens.iter().position(is_last);
    last.map_or(&[], |last| &tokens[last + 1..])
}

fn is_any_of(marks: &str, token: &TokenTree) -> bool {
    matches!(token, TokenTree::Punct(mark) if marks.contains(mark.as_char()))
}
