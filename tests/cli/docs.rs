//! The manual's examples work as they are printed.

use std::fs;

use crate::support::*;

/// A page's fenced blocks, each with its language.
fn blocks(page: &str) -> Vec<(&str, &str)> {
    page.split("```")
        .skip(1)
        .step_by(2)
        .filter_map(|block| block.split_once('\n'))
        .collect()
}

/// A block that starts with a file's name in a comment begins that file. Other TOML blocks continue it.
fn files(page: &str) -> Vec<(&str, String)> {
    let mut files: Vec<(&str, String)> = Vec::new();
    for (language, block) in blocks(page) {
        let name = block
            .strip_prefix(['#', ';'])
            .and_then(|rest| rest.lines().next())
            .map(str::trim);
        match (name, files.last_mut()) {
            (Some(name), _) => files.push((name, block.into())),
            (None, Some((_, text))) if language == "toml" => text.push_str(block),
            _ => assert_ne!(language, "toml", "this block belongs to no file:\n{block}"),
        }
    }
    files
}

fn pages() -> Vec<String> {
    let paths = fs::read_dir(project_file("docs"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|ending| ending == "md"));
    paths
        .map(|path| fs::read_to_string(path).unwrap())
        .collect()
}

#[test]
fn every_file_in_the_manual_loads_and_every_shell_block_runs() {
    let (mut checked, mut ran) = (0, 0);
    for page in pages() {
        let (lab, files) = (Lab::new(), files(&page));
        files.iter().for_each(|(name, text)| lab.write(name, text));
        for (name, text) in files
            .iter()
            .filter(|(name, text)| name.ends_with(".toml") && !text.contains("expect = "))
        {
            assert_eq!(lab.alio(&format!("check {name}")).exits(0).err, "");
            if text.contains("period = ") {
                lab.alio(&format!("run {name} --speed max --scans 5 --out checked"))
                    .exits(0);
                assert!(
                    lab.read("checked/log.csv")
                        .lines()
                        .skip(1)
                        .all(|row| row.ends_with(',')),
                    "{name} has faults"
                );
            }
            checked += 1;
        }
        let scripts = blocks(&page)
            .into_iter()
            .filter(|(language, _)| *language == "sh");
        for line in scripts.flat_map(|(_, script)| script.lines()) {
            lab.alio(&line.strip_prefix("alio ").unwrap().replace('\'', ""))
                .exits(0);
            ran += 1;
        }
    }
    assert!(
        checked >= 5 && ran >= 10,
        "{checked} files and {ran} commands were found"
    );
}

#[test]
fn every_command_has_an_example_in_its_help_and_a_completion() {
    let lab = Lab::new();
    let (help, completions) = (
        lab.alio("--help").exits(0).out,
        lab.alio("completions bash").exits(0).out,
    );
    let listed = help
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .take_while(|line| !line.is_empty());
    let commands: Vec<_> = listed
        .filter(|line| !line.starts_with("   "))
        .filter_map(|line| line.split_whitespace().next())
        .collect();
    assert!(
        commands.contains(&"run") && commands.contains(&"completions"),
        "{commands:?}"
    );
    for command in commands.into_iter().filter(|command| *command != "help") {
        let own = lab.alio(&format!("{command} --help")).exits(0).out;
        assert_has(
            own.split_once("Example")
                .map_or("", |(_, examples)| examples),
            &format!("alio {command}"),
        );
        assert_has(&completions, command);
    }
}
