//! One saved file, and restoring from it.

use std::path::{Path, PathBuf};

use burn::lr_scheduler::LrSchedulerRecord;
use burn::lr_scheduler::module_lr_scheduler::ModuleLrScheduler;
use burn::module::Module;
use burn::optim::OptimizerRecord;
use burn::tensor::Bytes;
use serde::de::DeserializeOwned;

use crate::container::{Container, Section};
use crate::error::{Result, at, malformed};
use crate::index::Index;
use crate::model::{self, Weights};
use crate::optimizer::Saved;
use crate::{CheckpointError, ErrorKind, Run};

/// A checkpoint file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Checkpoint {
    path: PathBuf,
}

impl Checkpoint {
    /// The checkpoint at `path`, under any name. Nothing is read yet.
    pub fn new(path: impl AsRef<Path>) -> Self {
        Self {
            path: path.as_ref().to_owned(),
        }
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Reads the step alone.
    pub fn step(&self) -> Result<u64, CheckpointError> {
        at(&self.path, || Ok(Container::open(&self.path)?.step))
    }

    /// Reads the extra value alone, as for settings that the model is built from.
    pub fn extra<T: DeserializeOwned>(&self) -> Result<T, CheckpointError> {
        at(&self.path, || read_extra(&mut Container::open(&self.path)?))
    }

    /// Sets every part of `run` to what was saved. On an error, `run` is unchanged.
    ///
    /// The parameters keep the model's devices, and take the float type that they were saved in.
    pub fn restore<M: Module, T: DeserializeOwned>(
        &self,
        run: &mut Run<M, T>,
    ) -> Result<(), CheckpointError> {
        at(&self.path, || restore(Container::open(&self.path)?, run))
    }
}

fn restore<M: Module, T: DeserializeOwned>(mut file: Container, run: &mut Run<M, T>) -> Result<()> {
    let weights = file.read(Section::Model)?;
    let state = file.read(Section::Optimizer)?;
    let scheduler = file.read(Section::Scheduler)?;
    let signatures =
        ciborium::from_reader(&file.read(Section::Signatures)?[..]).map_err(malformed)?;
    let extra = read_extra(&mut file)?;

    let parameters = model::parameters(&run.model);
    let saved = Saved {
        model: &Index::of_bytes(weights.clone())?,
        state: &Index::of_bytes(state.clone())?,
        parameters: &parameters,
    };
    model::check(saved.model, &parameters)?;
    let stepped = saved.ids_with_state()?;
    saved.check(&run.optimizer, &signatures)?;
    check_scheduler(&run.scheduler, scheduler.clone())?;
    let weights = Weights::read(weights)?;
    let state = OptimizerRecord::from_bytes(state).map_err(malformed)?;
    let scheduler = LrSchedulerRecord::from_bytes(scheduler).map_err(malformed)?;

    // Statistics held aside would later overwrite the loaded ones. A model that is not yet
    // initialized has none, and should not be initialized just to be overwritten.
    if parameters
        .values()
        .all(|parameter| parameter.is_trained.is_some())
    {
        model::merge_running_statistics(&run.model);
    }
    run.optimizer = run.optimizer.clone().load_record(state);
    run.scheduler = run.scheduler.clone().load_record(scheduler);
    run.model = model::as_stepped(weights.load_into(run.model.clone()), stepped);
    run.step = file.step;
    run.extra = extra;
    Ok(())
}

fn read_extra<T: DeserializeOwned>(file: &mut Container) -> Result<T> {
    ciborium::from_reader(&file.read(Section::Extra)?[..])
        .map_err(|cause| ErrorKind::Extra(cause.to_string()))
}

fn check_scheduler(scheduler: &ModuleLrScheduler, saved: Bytes) -> Result<()> {
    let saved = Index::of_bytes(saved)?.scalars;
    let current = Index::of_bytes(scheduler.to_record().into_bytes().map_err(malformed)?)?.scalars;
    if saved == current {
        Ok(())
    } else {
        Err(ErrorKind::SchedulerMismatch { saved, current })
    }
}
