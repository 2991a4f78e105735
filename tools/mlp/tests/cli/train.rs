use std::fs;

use rstest::rstest;

use crate::support::{Folder, TINY, figures, idx};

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

/// The first release wrote it, when optimizers had fewer options, after two epochs of this command.
#[test]
fn a_run_of_the_first_release_resumes() {
    let folder = Folder::new();
    let train = "train --csv table.csv --label y --optimizer adamw --epochs 4";
    folder.write(
        "table.csv",
        include_bytes!("../fixtures/first-release/table.csv"),
    );
    let checkpoint = include_bytes!("../fixtures/first-release/checkpoint.descent");
    folder.write_checkpoint(2, checkpoint);
    assert!(
        folder
            .run(&format!("{train} --resume"))
            .contains("Resuming at step 2")
    );
    folder.run(&format!("{train} --out unbroken"));
    let [resumed, unbroken] = ["results", "unbroken"]
        .map(|out| figures(&folder.json(&format!("{out}/results.json")), "train_loss").concat());
    // Not exact, because matrix products round differently on other processors.
    assert!(
        resumed.len() == 4
            && resumed
                .iter()
                .zip(&unbroken)
                .all(|(a, b)| (a - b).abs() < 1e-5)
    );
}

/// This average hardly moves on from the first step, while the weights do.
#[test]
fn the_averaged_weights_are_evaluated_and_exported() {
    let folder = Folder::with_tiny_mnist();
    let optimizer = r#"{"kind":"adam","average":{"kind":"exponential","decay":0.9999999999999}}"#;
    let [short, long] = [1, 3].map(|epochs| {
        folder.run(&format!(
            "train {TINY} --optimizer {optimizer} --epochs {epochs} --out {epochs}"
        ));
        folder.read(&format!("{epochs}/model.bpk"))
    });
    let differing = short.iter().zip(&long).filter(|(a, b)| a != b).count();
    assert!(differing < short.len() / 100, "{differing}");
    let losses = figures(&folder.json("3/results.json"), "train_loss").concat();
    assert!((losses[0] - losses[2]).abs() < 1e-6, "{losses:?}");
}
