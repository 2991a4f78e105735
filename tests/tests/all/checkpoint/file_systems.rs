//! File systems that lack something. A library that is preloaded into a child process makes one
//! system call fail.

use std::fs;
use std::process::Command;

use burn::tensor::DType::F32;
use descent_checkpoint::Checkpoints;
use rstest::rstest;
use tempfile::TempDir;

use super::processes::{as_child, this_binary};
use super::{blank, named, numbers, trained};

const NO_LOCKS: &str = "int flock(int fd, int op) { return refuse(ENOLCK); }";
const NO_REMOVING: &str = "int unlink(const char *path) { return refuse(EPERM); }";
const NO_FOLDER_SYNC: &str = "int fsync(int fd) {
    struct stat s;
    return !fstat(fd, &s) && S_ISDIR(s.st_mode) ? refuse(EINVAL) : 0;
}";

#[rstest]
#[case::no_locks(NO_LOCKS, "writers side by side", 1..=3)]
#[case::no_removing(NO_REMOVING, "three saves", 3..=3)]
#[case::no_folder_sync(NO_FOLDER_SYNC, "three saves", 1..=1)]
fn saving_works(
    #[case] replaced: &str,
    #[case] task: &str,
    #[case] kept: std::ops::RangeInclusive<usize>,
) {
    let (tools, folder) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    let (source, library) = (tools.path().join("lack.c"), tools.path().join("lack.so"));
    let prelude = "#include <errno.h>\n#include <stdio.h>\n#include <sys/stat.h>
        static int refuse(int cause) { fputs(\"refused\\n\", stderr); errno = cause; return -1; }";
    fs::write(&source, format!("{prelude}\n{replaced}")).unwrap();
    let mut compile = Command::new("cc");
    compile
        .args(["-shared", "-fPIC", "-o"])
        .arg(&library)
        .arg(&source);
    assert!(compile.status().unwrap().success());

    let mut child = as_child(this_binary(), task, &folder);
    let output = child.env("LD_PRELOAD", &library).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    assert!(String::from_utf8_lossy(&output.stderr).contains("refused"));

    let saved = Checkpoints::new(&folder).list().unwrap();
    assert!(kept.contains(&saved.len()), "{saved:?}");
    for checkpoint in saved {
        let mut run = blank(named("adam"));
        checkpoint.restore(&mut run).unwrap();
        assert_eq!(
            numbers(&run),
            numbers(&trained(named("adam"), F32, run.step))
        );
    }
}
