//! For tests: which keys and words the readers of files accept, and which of them the files have used.

use std::cell::RefCell;
use std::collections::BTreeMap;

use super::value::ValueKind;
use super::{Section, Value};

/// A table whose keys the author chooses has this among those that were asked for.
pub const ANY_KEY: &str = "*";

/// Each accepted key, such as `output.*.safe` or `plant.*.kind=lag`, and whether a file has had it.
pub type Census = BTreeMap<String, bool>;

thread_local!(static CENSUS: RefCell<Option<Census>> = const { RefCell::new(None) });

/// Counts the keys of every file that `load` reads to its end. A protocol's begin with `protocol.`.
pub fn take(load: impl FnOnce()) -> Census {
    CENSUS.set(Some(Census::new()));
    load();
    CENSUS.take().unwrap()
}

/// A whole file has been read.
pub(super) fn note(root: &Section) {
    let is_rig = root.asked().iter().any(|key| key == "instrument");
    CENSUS.with_borrow_mut(|census| {
        if let Some(census) = census {
            note_table(root, if is_rig { "" } else { "protocol." }, census);
        }
    });
}

fn note_table(table: &Section, path: &str, census: &mut Census) {
    let asked = table.asked();
    let is_free = asked.iter().any(|key| key == ANY_KEY);
    for key in asked.iter().filter(|key| *key != ANY_KEY) {
        let path = format!("{path}{}", if is_free { ANY_KEY } else { key });
        *census.entry(path.clone()).or_default() |= table.has(key);
        if let Some(value) = table.value(key) {
            note_value(value, &path, census);
        }
    }
}

fn note_value(value: &Value, path: &str, census: &mut Census) {
    match &value.kind {
        ValueKind::Table(table) => note_table(table, &format!("{path}."), census),
        ValueKind::List(items) => items.iter().for_each(|item| note_value(item, path, census)),
        _ if path.ends_with(".kind") => {
            for option in value.options.borrow().iter() {
                *census.entry(format!("{path}={option}")).or_default() |= value.word() == option;
            }
        }
        _ => {}
    }
}
