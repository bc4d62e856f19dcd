//! Files that people write: finding them, decoding them, and pointing at mistakes in them.

#[cfg(test)]
pub mod census;
mod diagnostic;
pub mod escape;
mod files;
mod remarks;
mod section;
pub mod text;
pub mod unit;
mod value;

pub use diagnostic::{Diagnostic, Result, SourceFile, suggest};
pub use files::{Files, Shelf};
pub use remarks::Remarks;
pub use section::Section;
pub use value::{FromValue, Value};
