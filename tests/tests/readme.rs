//! The README's dependencies and its program, as a new user would paste them.
#![cfg(unix)]

use std::fs;
use std::path::Path;
use std::process::Command;

/// The first block of code in this `language`.
fn block(language: &str) -> &'static str {
    let (_, rest) = include_str!("../../README.md")
        .split_once(&format!("```{language}\n"))
        .unwrap();
    rest.split_once("```").unwrap().0
}

#[test]
#[ignore = "it builds Burn once more, so only `.ci/run` runs it"]
fn the_first_program_builds_and_trains() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    // Outside the checkout, so that it gets neither the workspace's profiles nor its features.
    let folder = tempfile::TempDir::new().unwrap();
    let project = folder.path().join("project");
    fs::create_dir_all(project.join("src")).unwrap();
    std::os::unix::fs::symlink(root, folder.path().join("descent")).unwrap();
    let manifest = format!(
        "[package]\nname = \"project\"\nedition = \"2024\"\n\n{}",
        block("toml")
    );
    fs::write(project.join("Cargo.toml"), manifest).unwrap();
    fs::write(project.join("src/main.rs"), block("rust")).unwrap();
    fs::copy(root.join("Cargo.lock"), project.join("Cargo.lock")).unwrap();

    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["run", "--quiet"]).current_dir(project);
    cargo.env(
        "CARGO_TARGET_DIR",
        Path::new(env!("CARGO_TARGET_TMPDIR")).join("readme"),
    );
    let output = cargo
        .env("CARGO_PROFILE_DEV_DEBUG", "false")
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let printed = String::from_utf8(output.stdout).unwrap();
    let losses = Vec::from_iter(
        printed
            .lines()
            .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()),
    );
    assert!(losses[losses.len() - 1] < losses[0] / 10.0, "{printed}");
}
