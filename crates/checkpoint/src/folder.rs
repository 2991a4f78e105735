//! A folder of checkpoints: naming, locking, publishing and pruning.

use std::fs::{self, File};
use std::io;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use burn::module::Module;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Result, at};
use crate::{Checkpoint, CheckpointError, Run, save};

const LOCK: &str = ".descent-lock";
const STAGING: &str = ".descent-staging";
const DEFAULT_KEEP: NonZeroUsize = NonZeroUsize::new(3).unwrap();

/// The checkpoints of one run, in one folder. Other files there are left alone.
///
/// "Newest" means saved last, not the highest step: after going back to an earlier checkpoint, the
/// run's next save is the one to resume from.
#[derive(Clone, Debug)]
pub struct Checkpoints {
    folder: PathBuf,
    keep: NonZeroUsize,
}

impl Checkpoints {
    /// Keeps the newest three in `folder`, which the first save creates.
    pub fn new(folder: impl AsRef<Path>) -> Self {
        Self {
            // An empty path names the current folder, but cannot be opened as one.
            folder: Path::new(".").join(folder).components().collect(),
            keep: DEFAULT_KEEP,
        }
    }

    /// Keeps the newest `count`.
    ///
    /// # Panics
    ///
    /// If `count` is 0.
    #[must_use]
    pub fn with_keep(self, count: usize) -> Self {
        let keep = NonZeroUsize::new(count).expect("`keep` is 0, but must be at least 1");
        Self { keep, ..self }
    }

    /// Saves `run` as a new checkpoint, and removes the oldest once it is on the disk.
    ///
    /// It waits while another thread or process saves to the same folder. A run that could not be
    /// restored, such as one whose optimizer holds state for a removed layer, is refused here.
    pub fn save<M: Module, T: Serialize>(
        &self,
        run: &Run<M, T>,
    ) -> Result<Checkpoint, CheckpointError> {
        at(&self.folder, || {
            create_durably(&self.folder)?;
            // The system releases the lock of a process that dies.
            let lock = File::create(self.folder.join(LOCK))?;
            lock.lock()?;

            let staging = self.folder.join(STAGING);
            if staging.try_exists()? {
                fs::remove_dir_all(&staging)?;
            }
            fs::create_dir(&staging)?;
            let published =
                save::stage(&staging, run).and_then(|file| self.publish(&file, run.step));
            // Whatever stays behind goes at the next save.
            _ = fs::remove_dir_all(&staging);
            published
        })
    }

    /// Restores `run` from the newest checkpoint and returns it, or `None` if there is none.
    ///
    /// If the newest is [damaged](CheckpointError::is_damage) that is an error, so that no run loses
    /// steps unnoticed. [`list`](Self::list) gives the ones before it.
    pub fn restore_latest<M: Module, T: DeserializeOwned>(
        &self,
        run: &mut Run<M, T>,
    ) -> Result<Option<Checkpoint>, CheckpointError> {
        // Keeps a writer from pruning the file before it is open. A copied folder may have no lock.
        let lock = File::open(self.folder.join(LOCK)).ok();
        at(&self.folder, || {
            Ok(lock.as_ref().map(File::lock_shared).transpose()?)
        })?;
        let latest = self.latest()?;
        if let Some(checkpoint) = &latest {
            checkpoint.restore(run)?;
        }
        Ok(latest)
    }

    /// The newest checkpoint, if there is one.
    pub fn latest(&self) -> Result<Option<Checkpoint>, CheckpointError> {
        Ok(self.list()?.into_iter().next())
    }

    /// All checkpoints, the newest first.
    pub fn list(&self) -> Result<Vec<Checkpoint>, CheckpointError> {
        let numbered = at(&self.folder, || self.numbered())?;
        Ok(numbered
            .into_iter()
            .map(|(_, path)| Checkpoint::new(path))
            .collect())
    }

    fn publish(&self, staged: &Path, step: u64) -> Result<Checkpoint> {
        let earlier = self.numbered()?;
        let number = earlier
            .first()
            .map_or(1, |(number, _)| u128::from(*number) + 1);
        let number = u64::try_from(number).map_err(io::Error::other)?;
        let path = self.folder.join(file_name(number, step));
        fs::rename(staged, &path)?;
        sync_folder(&self.folder)?;
        for (_, old) in earlier.iter().skip(self.keep.get() - 1) {
            fs::remove_file(old)?;
        }
        Ok(Checkpoint::new(path))
    }

    fn numbered(&self) -> Result<Vec<(u64, PathBuf)>> {
        if !self.folder.try_exists()? {
            return Ok(Vec::new());
        }
        let mut numbered = Vec::new();
        for entry in fs::read_dir(&self.folder)? {
            let entry = entry?;
            if let Some(number) = entry.file_name().to_str().and_then(number_in)
                && !entry.file_type()?.is_dir()
            {
                numbered.push((number, entry.path()));
            }
        }
        numbered.sort_by(|a, b| b.cmp(a));
        Ok(numbered)
    }
}

fn file_name(number: u64, step: u64) -> String {
    format!("checkpoint-{number:06}-step-{step}.descent")
}

/// `None` unless [`file_name`] would give exactly this name.
fn number_in(name: &str) -> Option<u64> {
    let (number, step) = name
        .strip_prefix("checkpoint-")?
        .strip_suffix(".descent")?
        .split_once("-step-")?;
    let number = number.parse().ok()?;
    (file_name(number, step.parse().ok()?) == name).then_some(number)
}

/// A new folder is on the disk only once its parent has been synced.
fn create_durably(folder: &Path) -> io::Result<()> {
    let missing = folder.ancestors().take_while(|path| !path.exists()).count();
    fs::create_dir_all(folder)?;
    folder
        .ancestors()
        .skip(1)
        .take(missing)
        .try_for_each(sync_folder)
}

/// Only Unix can open a folder to sync it.
fn sync_folder(folder: &Path) -> io::Result<()> {
    if cfg!(unix) {
        File::open(folder)?.sync_all()
    } else {
        Ok(())
    }
}
