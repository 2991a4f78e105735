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
    assert!(
        history(&folder, "run")["validation_loss"].as_f64().unwrap() < 0.7 * 4_f64.ln(),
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

fn history(folder: &TempDir, run: &str) -> serde_json::Value {
    serde_json::from_slice(&fs::read(folder.path().join(run).join("history.json")).unwrap())
        .unwrap()
}

#[test]
fn it_fine_tunes_on_new_characters_and_then_needs_its_source_no_more() {
    let folder = with_text("bcdefg".repeat(120));
    fs::write(
        folder.path().join("other.txt"),
        ("bcdefg".repeat(5) + "aß").repeat(25),
    )
    .unwrap();
    assert!(run(&folder, "--text text.txt --steps 8 --lr 0.3 --out base").0);
    let tune = "--text other.txt --steps 2 --lr 0.1";
    let (_, first) = run(&folder, &format!("{tune} --from base --out tuned"));
    assert!(
        first.contains("The text has 2 new characters") && !first.contains("Missing"),
        "{first}"
    );
    assert!(run(&folder, &format!("{tune} --out scratch")).0);
    let [tuned, scratch] = ["tuned", "scratch"].map(|name| history(&folder, name));
    assert_eq!(
        tuned["run"]["symbols"],
        serde_json::json!(Vec::from_iter("bcdefgaß".chars()))
    );
    assert!(tuned["validation_loss"].as_f64() < scratch["validation_loss"].as_f64());

    fs::remove_dir_all(folder.path().join("base")).unwrap();
    let (_, again) = run(&folder, &format!("{tune} --from base --out tuned"));
    assert_eq!(
        again.strip_prefix("Resuming at step 2.\n"),
        first.split_once('\n').map(|(_, rest)| rest)
    );
    for (arguments, expected) in [
        ("--from base --out new", "base holds no saved run"),
        (
            "--from base --layer-decay 0.5 --out tuned",
            "other settings",
        ),
        ("--from tuned --out scratch", "other settings"),
        (
            "--from tuned --layer-decay 2 --out new",
            "`layer_decay` is 2.0",
        ),
    ] {
        let (succeeded, message) = run(&folder, &format!("{tune} {arguments}"));
        assert!(!succeeded && message.contains(expected), "{message}");
    }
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
