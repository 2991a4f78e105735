//! Saving in a child process, which is this test binary running [`child`].

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use burn::tensor::DType::{BF16, F16, F32, F64};
use descent_checkpoint::{Checkpoints, ErrorKind};
use descent_optim::OptimizerConfig;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use tempfile::TempDir;

use super::folder::write_and_read_side_by_side;
use super::{blank, named, numbers, train, trained};

const ARGUMENTS: [&str; 4] = [
    "--exact",
    "checkpoint::processes::child",
    "--ignored",
    "--nocapture",
];
const SAVING: &str = "about to save";

pub fn as_child(mut command: Command, task: &str, folder: &TempDir) -> Command {
    command
        .args(ARGUMENTS)
        .env("CHILD_TASK", task)
        .env("CHILD_FOLDER", folder.path());
    command
}

pub fn this_binary() -> Command {
    Command::new(std::env::current_exe().unwrap())
}

fn every_case() -> impl Iterator<Item = (&'static str, burn::tensor::DType, String)> {
    let cases = |&kind| {
        [F32, F64, BF16, F16].map(|dtype| (kind, dtype, format!("{kind}-{}", dtype.name())))
    };
    OptimizerConfig::KINDS.iter().flat_map(cases)
}

#[test]
#[ignore = "the other tests here run it in a child process"]
fn child() {
    let Some(folder) = std::env::var_os("CHILD_FOLDER").map(std::path::PathBuf::from) else {
        return;
    };
    let checkpoints = Checkpoints::new(&folder).with_keep(1);
    match std::env::var("CHILD_TASK").unwrap().as_str() {
        "every case" => {
            for (kind, dtype, name) in every_case() {
                Checkpoints::new(folder.join(name))
                    .save(&trained(named(kind), dtype, 3))
                    .unwrap();
            }
        }
        "until killed" => {
            let mut run = blank(named("adam"));
            checkpoints.restore_latest(&mut run).unwrap().unwrap();
            for _ in 0..10_000 {
                let next = run.step + 1;
                run = train(run, next);
                println!("{SAVING}");
                checkpoints.save(&run).unwrap();
            }
        }
        "three saves" => {
            for step in 1..=3 {
                checkpoints
                    .save(&trained(named("adam"), F32, step))
                    .unwrap();
            }
        }
        "writers side by side" => write_and_read_side_by_side(&checkpoints),
        _ => {
            let error = checkpoints
                .save(&trained(named("adam"), F32, 2))
                .unwrap_err();
            assert!(matches!(error.kind(), ErrorKind::Io(_)), "{error}");
        }
    }
}

#[test]
fn every_optimizer_resumes_in_another_process() {
    let folder = TempDir::new().unwrap();
    assert!(
        as_child(this_binary(), "every case", &folder)
            .output()
            .unwrap()
            .status
            .success()
    );
    for (kind, dtype, name) in every_case() {
        let mut run = blank(named(kind));
        Checkpoints::new(folder.path().join(&name))
            .restore_latest(&mut run)
            .unwrap()
            .unwrap();
        assert_eq!(
            numbers(&train(run, 6)),
            numbers(&trained(named(kind), dtype, 6)),
            "{name}"
        );
    }
}

#[test]
fn a_kill_at_any_point_leaves_a_valid_checkpoint() {
    let folder = TempDir::new().unwrap();
    let checkpoints = Checkpoints::new(&folder).with_keep(1);
    let mut unbroken = trained(named("adam"), F32, 1);
    // The kills are spread over the length of two saves on this disk.
    let start = Instant::now();
    (0..8).for_each(|_| drop(checkpoints.save(&unbroken).unwrap()));
    let span: Duration = start.elapsed() / 4;

    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut mid_save = 0;
    for _ in 0..200 {
        let mut child = as_child(this_binary(), "until killed", &folder)
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        assert!(lines.any(|line| line.unwrap().contains(SAVING)));
        std::thread::sleep(span.mul_f64(rng.random()));
        child.kill().unwrap();
        child.wait().unwrap();
        mid_save += usize::from(folder.path().join(".descent-staging").exists());

        let mut run = blank(named("adam"));
        checkpoints.restore_latest(&mut run).unwrap().unwrap();
        unbroken = train(unbroken, run.step);
        assert_eq!(numbers(&run), numbers(&unbroken));
    }
    assert!(mid_save > 0, "no kill met a save");
}

/// A limit on file size makes writes fail as on a full disk: first in the model's record, then in
/// the optimizer's, then in the checkpoint itself.
#[cfg(unix)]
#[test]
fn a_failed_write_leaves_the_last_checkpoint() {
    let folder = TempDir::new().unwrap();
    let checkpoints = Checkpoints::new(&folder);
    let good = checkpoints.save(&trained(named("adam"), F32, 1)).unwrap();
    let blocks = std::fs::metadata(good.path()).unwrap().len() / 512;
    for limit in [1, blocks / 3, blocks - 2] {
        let mut shell = Command::new("sh");
        shell
            .arg("-c")
            .arg(format!(
                "trap '' XFSZ; ulimit -f {limit}; exec \"$0\" \"$@\""
            ))
            .arg(this_binary().get_program());
        let output = as_child(shell, "fail", &folder).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        assert_eq!(checkpoints.list().unwrap(), std::slice::from_ref(&good));
        good.restore(&mut blank(named("adam"))).unwrap();
        assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 2);
    }
}
