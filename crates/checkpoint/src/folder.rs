//! A folder of checkpoints: naming, locking, publishing and pruning.

use std::fs::{self, File};
use std::io;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use burn::module::Module;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Result, at};
use crate::staging::Staging;
use crate::{Checkpoint, CheckpointError, ErrorKind, Run, save};

const LOCK: &str = ".descent-lock";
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
    /// Where the file system has locks, it waits while another thread or process saves to the same
    /// folder. An old checkpoint that cannot be removed is left for the next save.
    ///
    /// State for a layer that the model no longer has is left out. A run that could not be restored is
    /// refused here, as is an optimizer whose state is all for another model.
    pub fn save<M: Module, T: Serialize>(
        &self,
        run: &Run<M, T>,
    ) -> Result<Checkpoint, CheckpointError> {
        at(&self.folder, || {
            create_durably(&self.folder)?;
            let lock = locked(File::create(self.folder.join(LOCK)), File::lock);
            let staging = Staging::new(&self.folder, lock.is_some())?;
            self.publish(&save::stage(staging.path(), run)?, run.step)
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
        let _lock = locked(File::open(self.folder.join(LOCK)), File::lock_shared);
        let mut latest = self.latest()?;
        while let Some(checkpoint) = &latest {
            let Err(error) = checkpoint.restore(run) else {
                break;
            };
            // With no lock, it may have given way to a newer one.
            let is_gone = matches!(error.kind(), ErrorKind::Io(_)) && !checkpoint.path().exists();
            match self.latest()? {
                Some(newer) if is_gone && newer != *checkpoint => latest = Some(newer),
                _ => return Err(error),
            }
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
        if let Err(error) = sync_folder(&self.folder) {
            // It may not outlast a crash, and an error means that nothing was saved.
            _ = fs::remove_file(&path);
            return Err(error.into());
        }
        for (_, old) in earlier.iter().skip(self.keep.get() - 1) {
            // The checkpoint is saved either way, and the next save tries again.
            _ = fs::remove_file(old);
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
                && !entry.file_type().is_ok_and(|kind| kind.is_dir())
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

/// Only Unix can open a folder to sync it, and not on every file system.
fn sync_folder(folder: &Path) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, Unsupported};
    if !cfg!(unix) {
        return Ok(());
    }
    match File::open(folder)?.sync_all() {
        Err(error) if matches!(error.kind(), InvalidInput | Unsupported) => Ok(()),
        synced => synced,
    }
}

/// `None` if there is no lock to be had, as on many cluster file systems. The system releases the
/// lock of a process that dies.
fn locked(file: io::Result<File>, lock: fn(&File) -> io::Result<()>) -> Option<File> {
    let file = file.ok()?;
    loop {
        match lock(&file) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            result => return result.ok().map(|()| file),
        }
    }
}
