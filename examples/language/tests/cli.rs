//! The binary, as a user runs it.

use std::fs;
use std::process::Command;

use rstest::rstest;
use tempfile::TempDir;

/// Whether it succeeded, and what it said.
fn run(folder: &TempDir, arguments: &str) -> (bool, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_descent-language"));
    let output = command
        .current_dir(folder)
        .args(arguments.split(' '))
        .output()
        .unwrap();
    (
        output.status.success(),
        String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned(),
    )
}

fn with_text(text: impl AsRef<[u8]>) -> TempDir {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("text.txt"), text).unwrap();
    folder
}

#[test]
fn it_learns_a_text_and_goes_on_only_with_the_same_settings() {
    let folder = with_text("\u{feff}äbc\r\n".to_owned() + &"äbc\r\n".repeat(200));
    let train = "--text text.txt --steps 10 --lr 0.3 --out run";
    let (_, first) = run(&folder, train);
    let history: serde_json::Value =
        serde_json::from_slice(&fs::read(folder.path().join("run/history.json")).expect(&first))
            .unwrap();
    assert!(
        history["validation_loss"].as_f64().unwrap() < 0.7 * 4_f64.ln(),
        "{first}"
    );
    assert!(first.contains("äbc\n") && !first.contains('\r'));

    assert_eq!(
        run(&folder, train),
        (true, format!("Resuming at step 10.\n{first}"))
    );
    assert!(
        run(&folder, &format!("{train} --seed 1"))
            .1
            .contains("other settings")
    );
}

#[rstest]
#[case(&b"short"[..], "it has 5 characters, and needs 650")]
#[case(&b"caf\xe9"[..], "UTF-8")]
#[case(&b"a\0b\0"[..], "UTF-8")]
fn a_text_that_cannot_be_used_is_named(#[case] text: &[u8], #[case] expected: &str) {
    let (succeeded, message) = run(&with_text(text), "--text text.txt");
    assert!(
        !succeeded && message.contains("text.txt") && message.contains(expected),
        "{message}"
    );
}
