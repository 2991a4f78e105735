//! Where a save is built. Each has a folder of its own, so that writers need no lock to stay apart.

use std::fs;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

const PARENT: &str = ".descent-staging";

/// Without a lock, a save that has written nothing for this long is taken to have been killed.
const ABANDONED_AFTER: Duration = Duration::from_secs(60 * 60);

/// An empty folder, which is removed when this is dropped.
pub(crate) struct Staging(PathBuf);

impl Staging {
    /// Also clears away what killed saves have left. With `is_locked`, no other save is running.
    pub fn new(folder: &Path, is_locked: bool) -> io::Result<Self> {
        let parent = folder.join(PARENT);
        for left in fs::read_dir(&parent).into_iter().flatten().flatten() {
            let left = left.path();
            if is_locked || is_abandoned(&left) {
                // What cannot be removed takes room, but is in no save's way.
                _ = fs::remove_dir_all(&left).or_else(|_| fs::remove_file(&left));
            }
        }
        let path = parent.join(format!("{:016x}", RandomState::new().hash_one(())));
        // Another writer may remove the empty parent just after it is made.
        let mut attempts = (0..8).map(|_| fs::create_dir_all(&path));
        attempts
            .find(Result::is_ok)
            .unwrap_or_else(|| fs::create_dir_all(&path))?;
        Ok(Self(path))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        _ = fs::remove_dir_all(&self.0);
        _ = self.0.parent().map(fs::remove_dir);
    }
}

fn is_abandoned(path: &Path) -> bool {
    let inside = fs::read_dir(path).into_iter().flatten().flatten();
    let mut paths = inside.map(|entry| entry.path()).chain([path.to_owned()]);
    paths.all(|path| {
        let modified = fs::metadata(path).and_then(|metadata| metadata.modified());
        modified.is_ok_and(|time| time.elapsed().is_ok_and(|age| age > ABANDONED_AFTER))
    })
}
