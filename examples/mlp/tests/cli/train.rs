use std::fs;

use rstest::rstest;

use crate::support::{Folder, TINY, idx};

fn assert_same_outcome(folder: &Folder) {
    for file in ["model.bpk", "results.json"] {
        assert!(
            folder.read(&format!("results/{file}")) == folder.read(&format!("unbroken/{file}")),
            "{file}"
        );
    }
}

fn newest_checkpoint(folder: &Folder) -> Option<std::path::PathBuf> {
    let paths = fs::read_dir(folder.path("results/checkpoints"))
        .ok()?
        .map(|entry| entry.unwrap().path());
    paths
        .filter(|path| path.extension().is_some_and(|own| own == "descent"))
        .max()
}

#[cfg(unix)]
#[test]
fn ctrl_c_saves_and_resuming_gives_the_unbroken_weights() {
    use std::process::{Command, Stdio};

    let folder = Folder::new();
    let train = "train --dataset census --epochs 4 --optimizer adasmooth --schedule one_cycle";
    let mut command = folder.command(&format!("{train} --checkpoint-every 7"));
    let mut child = command
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    while newest_checkpoint(&folder).is_none() {
        assert!(child.try_wait().unwrap().is_none());
        std::thread::yield_now();
    }
    Command::new("sh")
        .arg("-c")
        .arg(format!("kill -INT {}", child.id()))
        .status()
        .unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(130));
    assert!(String::from_utf8_lossy(&output.stderr).contains("--resume"));
    assert!(!folder.path("results/model.bpk").exists());

    assert!(
        folder
            .run(&format!("{train} --resume"))
            .contains("Resuming at step")
    );
    folder.run(&format!("{train} --out unbroken"));
    assert_same_outcome(&folder);
}

#[test]
fn a_damaged_checkpoint_gives_way_to_the_one_before_in_mid_epoch() {
    let folder = Folder::with_tiny_mnist();
    folder.run(&format!("train {TINY} --epochs 2 --checkpoint-every 1"));
    fs::write(newest_checkpoint(&folder).unwrap(), b"DESC").unwrap();
    assert!(
        folder
            .run(&format!("train {TINY} --epochs 3 --resume"))
            .contains("Resuming at step 7")
    );
    folder.run(&format!("train {TINY} --epochs 3 --out unbroken"));
    assert_same_outcome(&folder);
}

#[rstest]
#[case("--resume --seed 1", "`seed` was 0 and is now 1")]
#[case("--resume --lr 0.5", "`schedule.lr` was 0.001 and is now 0.5")]
#[case(
    "--resume --optimizer nadam",
    r#"`optimizer.kind` was "adam" and is now "nadam""#
)]
#[case(
    r#"--resume --optimizer {"kind":"adam","beta_2":0.9}"#,
    "`optimizer.beta_2`"
)]
#[case("--resume --backend ndarray", "`backend`")]
#[case("--resume --epochs 1", "past --epochs 1")]
#[case("--resume --out empty", "no checkpoint")]
#[case("", "holds an earlier run")]
#[case("--optimizer adam,sgd", "use `compare`")]
#[case("--out wild --optimizer sgd --lr 1e30", "diverged")]
fn what_cannot_go_on_is_named(#[case] options: &str, #[case] expected: &str) {
    let folder = Folder::with_tiny_mnist();
    folder.run(&format!("train {TINY}"));
    let message = folder.refusal(&format!("train {TINY} {options}"));
    assert!(message.contains(expected), "{message}");
}

#[test]
fn changed_data_is_refused() {
    let folder = Folder::with_tiny_mnist();
    folder.run(&format!("train {TINY}"));
    folder.write("mnist/train-labels-idx1-ubyte", idx(&[200], &[1; 200]));
    assert!(
        folder
            .refusal(&format!("train {TINY} --resume"))
            .contains("the data has changed")
    );
}
