//! Which edits make a new engine. A recording is rerun byte for byte only by the engine that made it.

#[allow(dead_code)]
#[path = "../../build.rs"]
mod build_script;

const CODE: &str = "fn limit() -> f64 { (1.0 + 2.0) * 3.0 }";

fn revision(files: &[(&str, &str)]) -> u32 {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, text).unwrap();
    }
    let mut revision = crc32fast::Hasher::new();
    build_script::add_source(folder.path(), &mut revision).unwrap();
    revision.finalize()
}

#[test]
fn comments_layout_and_tests_are_no_part_of_the_engine() {
    let plain = revision(&[("a.rs", CODE)]);
    for text in [
        format!("//! Limits.\n/// The limit.\n{CODE} // why"),
        CODE.replace(' ', "\r\n  "),
        format!("#[cfg(test)]\nmod tests {{ fn one() {{}} }}\n{CODE}"),
        format!("#[cfg(test)]\nmod tests;\n{CODE}"),
    ] {
        assert_eq!(revision(&[("a.rs", &text)]), plain, "{text}");
    }
    let with_tests = [("a.rs", CODE), ("tests.rs", CODE), ("b/tests/c.rs", CODE)];
    assert_eq!(revision(&with_tests), plain);
}

#[test]
fn any_change_of_code_makes_a_new_engine() {
    let plain = revision(&[("a.rs", CODE)]);
    for text in [
        CODE.replace("2.0", "2.5"),
        CODE.replace("2.0) * 3.0", "2.0 * 3.0)"),
        format!("#[cfg(unix)]\n{CODE}"),
        format!("#[cfg(test)]\nmod tests;\nconst A: u8 = 1;\n{CODE}"),
    ] {
        assert_ne!(revision(&[("a.rs", &text)]), plain, "{text}");
    }
    let [and, borrow] = ["a && b()", "a & &b()"].map(|text| revision(&[("a.rs", text)]));
    assert_ne!(and, borrow);
    assert_ne!(revision(&[("a.rs", CODE), ("b/c.rs", CODE)]), plain);
}
