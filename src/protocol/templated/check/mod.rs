//! What `alio check` tries on a protocol file, beyond reading it.

pub mod examples;
pub mod rehearsal;
