use std::fs;

use burn::tensor::DType::F32;
use descent_checkpoint::Checkpoints;
use tempfile::TempDir;

use super::{blank, named, trained};

fn steps(checkpoints: &Checkpoints) -> Vec<u64> {
    checkpoints
        .list()
        .unwrap()
        .iter()
        .map(|checkpoint| checkpoint.step().unwrap())
        .collect()
}

#[test]
fn it_keeps_the_last_saved_and_removes_only_its_own() {
    let folder = TempDir::new().unwrap();
    let others = [
        "notes.txt",
        "checkpoint-1-step-1.descent",
        "checkpoint-000001-step-1.descent.bak",
    ];
    for name in others {
        fs::write(folder.path().join(name), name).unwrap();
    }
    let checkpoints = Checkpoints::new(&folder).with_keep(2);
    for step in [1, 9, 10, 3] {
        checkpoints.save(&trained(named("sgd"), F32, step)).unwrap();
    }
    assert_eq!(steps(&checkpoints), [3, 10]);
    for name in others {
        assert_eq!(fs::read_to_string(folder.path().join(name)).unwrap(), name);
    }
    // The two checkpoints and the lock.
    assert_eq!(fs::read_dir(&folder).unwrap().count(), others.len() + 3);
}

#[test]
fn a_folder_that_does_not_exist_yet_has_nothing_to_restore() {
    let folder = TempDir::new().unwrap();
    let checkpoints = Checkpoints::new(folder.path().join("a/b"));
    let mut run = blank(named("sgd"));
    assert_eq!(checkpoints.restore_latest(&mut run).unwrap(), None);
    let saved = checkpoints.save(&run).unwrap();
    assert_eq!(checkpoints.restore_latest(&mut run).unwrap(), Some(saved));
}

#[test]
fn a_damaged_newest_is_reported_and_the_one_before_loads() {
    let folder = TempDir::new().unwrap();
    let checkpoints = Checkpoints::new(&folder);
    checkpoints.save(&trained(named("adam"), F32, 1)).unwrap();
    let newest = checkpoints.save(&trained(named("adam"), F32, 2)).unwrap();
    fs::write(newest.path(), b"").unwrap();

    let mut run = blank(named("adam"));
    let error = checkpoints.restore_latest(&mut run).unwrap_err();
    assert!(error.is_damage() && error.path() == newest.path());
    checkpoints.list().unwrap()[1].restore(&mut run).unwrap();
    assert_eq!(run.step, 1);
}

pub fn write_and_read_side_by_side(checkpoints: &Checkpoints) {
    std::thread::scope(|scope| {
        for step in 1..=3 {
            scope.spawn(move || {
                let (own, mut any) = (trained(named("adam"), F32, step), blank(named("adam")));
                for _ in 0..15 {
                    checkpoints.save(&own).unwrap();
                    checkpoints.restore_latest(&mut any).unwrap().unwrap();
                    assert_eq!(any.extra.len() as u64, any.step);
                }
            });
        }
    });
}

#[test]
fn writers_and_readers_side_by_side_always_find_a_whole_checkpoint() {
    let folder = TempDir::new().unwrap();
    let checkpoints = Checkpoints::new(&folder).with_keep(1);
    write_and_read_side_by_side(&checkpoints);
    assert_eq!(steps(&checkpoints).len(), 1);
}
