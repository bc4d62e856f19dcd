//! Writes settings back into a rig file, and leaves its comments and its layout as they are.

use std::fs;
use std::io::Write;
use std::path::Path;

use toml_edit::{DocumentMut, Item, Value};

use crate::scan::Setting;
use crate::source::text::{decode, read_limited};

pub fn save_settings(path: &Path, settings: &[Setting]) -> Result<(), String> {
    let failed =
        |error: &dyn std::fmt::Display| format!("cannot save to {}: {error}", path.display());
    // It is read anew, because someone may have edited it since the run began.
    let bytes = read_limited(path, 16 << 20).map_err(|error| failed(&error))?;
    let text = with_settings(&decode(&bytes).text, settings).map_err(|why| failed(&why))?;
    let text = if bytes.contains(&b'\r') {
        text.replace('\n', "\r\n")
    } else {
        text
    };
    replace(path, &text).map_err(|error| failed(&error))
}

fn with_settings(text: &str, settings: &[Setting]) -> Result<String, String> {
    let mut document: DocumentMut = text.parse().map_err(|_| "it is no longer valid TOML")?;
    for Setting { path, toml, .. } in settings {
        let (mut value, gone) = (
            toml.parse::<Value>().map_err(|error| error.to_string())?,
            || format!("it no longer has {}", path.join(".")),
        );
        let (key, tables) = path.split_last().ok_or_else(gone)?;
        let table = tables
            .iter()
            .try_fold(document.as_item_mut(), |item, name| {
                item.as_table_like_mut()?.get_mut(name)
            });
        let table = table.and_then(Item::as_table_like_mut).ok_or_else(gone)?;
        // A file may spell P1 as p01.
        let plain = |key: &str| crate::regulator::stack::canonical(key);
        let spelt = table
            .iter()
            .map(|(known, _)| known.to_owned())
            .find(|known| plain(known) == plain(key));
        match spelt.and_then(|key| table.get_mut(&key)?.as_value_mut()) {
            Some(old) => {
                keep_comments(old, &mut value);
                *old = value;
            }
            None => _ = table.insert(key, Item::Value(value)),
        }
    }
    Ok(document.to_string())
}

/// A comment belongs to the value that it stands beside, and in a list, to the item.
fn keep_comments(old: &Value, new: &mut Value) {
    *new.decor_mut() = old.decor().clone();
    if let (Value::Array(old), Value::Array(new)) = (old, new) {
        let mut dropped = String::new();
        for comments in old
            .iter()
            .skip(new.len())
            .filter_map(|item| item.decor().prefix()?.as_str())
            .filter(|text| text.contains('#'))
        {
            dropped += comments.trim_end();
        }
        old.iter()
            .zip(new.iter_mut())
            .for_each(|(old, new)| keep_comments(old, new));
        new.set_trailing_comma(old.trailing_comma());
        let trailing = old.trailing().as_str().unwrap_or_default();
        new.set_trailing(if dropped.is_empty() || trailing.starts_with('\n') {
            dropped + trailing
        } else {
            dropped + "\n" + trailing
        });
    }
}

/// Either the old file or the new one is there, whenever the power fails.
fn replace(path: &Path, text: &str) -> std::io::Result<()> {
    let path = fs::canonicalize(path)?;
    let (permissions, temporary) = (
        path.metadata()?.permissions(),
        path.with_added_extension(format!("{}.new", std::process::id())),
    );
    if permissions.readonly() {
        return Err(std::io::ErrorKind::PermissionDenied.into());
    }
    let mut file = fs::File::create_new(&temporary)?;
    let written = file
        .write_all(text.as_bytes())
        .and_then(|()| file.set_permissions(permissions))
        .and_then(|()| file.sync_all());
    written
        .and_then(|()| fs::rename(&temporary, &path))
        .inspect_err(|_| _ = fs::remove_file(&temporary))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn comments_and_layout_are_kept() {
        let before = "# My rig\n[regulator.hold]\ngain = 12.0   # tuned in May\n\n[regulator.recipe.curves]\n1 = [\n  [30.0, \"0s\"], # rennet\n  [33.0, \"10min\"], # cut\n  [41.0, \"10min\"],\n]\n";
        let setting = |path: &str, toml: &str| Setting {
            path: path.split('.').map(String::from).collect(),
            toml: toml.into(),
            is_changed: true,
        };
        let settings = [
            setting("regulator.hold.gain", "9.5"),
            setting("regulator.hold.td", "\"5s\""),
            setting(
                "regulator.recipe.curves.1",
                "[[30.0, \"0s\"], [34.0, \"10min\"]]",
            ),
        ];
        let after = "# My rig\n[regulator.hold]\ngain = 9.5   # tuned in May\ntd = \"5s\"\n\n[regulator.recipe.curves]\n1 = [\n  [30.0, \"0s\"], # rennet\n  [34.0, \"10min\"], # cut\n]\n";
        assert_eq!(with_settings(before, &settings).unwrap(), after);
    }
}
