use std::fs;
use std::io;
use std::path::Path;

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

fn main() -> io::Result<()> {
    // These folders are built into the binary, and cargo would not notice a new file in them.
    println!("cargo::rerun-if-changed=rigs");
    println!("cargo::rerun-if-changed=protocols");
    println!("cargo::rerun-if-changed=src/remote/page");

    // The engine's revision is a checksum of its source, so nobody can forget to raise it.
    let mut revision = crc32fast::Hasher::new();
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

fn add_source(path: &Path, revision: &mut crc32fast::Hasher) -> io::Result<()> {
    if path.is_dir() {
        let entries = fs::read_dir(path)?.map(|entry| Ok(entry?.path()));
        let mut paths = entries.collect::<io::Result<Vec<_>>>()?;
        paths.sort();
        for path in paths {
            add_source(&path, revision)?;
        }
    } else if path.extension().is_some_and(|ending| ending == "rs") && !path.ends_with("tests.rs") {
        // A checkout on Windows has other line endings, and is the same engine.
        for line in fs::read_to_string(path)?.lines() {
            revision.update(line.as_bytes());
        }
    }
    Ok(())
}
