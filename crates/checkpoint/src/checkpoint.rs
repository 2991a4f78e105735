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
use crate::ids::{Groups, Renaming};
use crate::index::Index;
use crate::optimizer::{Saved, Signatures};
use crate::trainable::Trainable;
use crate::weights::Weights;
use crate::{CheckpointError, ErrorKind, Run, model, probe};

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
    /// The parameters take the float type that they were saved in. They keep the run's devices, its
    /// ids, so that its groups go on matching, and whether they are frozen: see
    /// [`restore_trainable`](Self::restore_trainable). Clones of `run` are not touched.
    pub fn restore<M: Module, T: DeserializeOwned>(
        &self,
        run: &mut Run<M, T>,
    ) -> Result<(), CheckpointError> {
        at(&self.path, || restore(Container::open(&self.path)?, run))
    }

    /// Freezes and unfreezes the model's parts as they were when it was saved, along with the
    /// training behaviour of batch norm and dropout. Call it after [`restore`](Self::restore), for a
    /// run that freezes or unfreezes layers as it goes. On an error, `run` is unchanged.
    ///
    /// ```
    /// use burn::{nn::LinearConfig, optim::SgdConfig, prelude::*};
    /// use descent_checkpoint::{Checkpoints, Run};
    ///
    /// # let folder = tempfile::tempdir()?;
    /// let start = || {
    ///     let frozen = LinearConfig::new(4, 1).init(&Device::default().autodiff()).freeze();
    ///     Run::new(frozen, SgdConfig::new().init(), 0.1, ())
    /// };
    /// let checkpoints = Checkpoints::new(&folder);
    /// let mut run = start();
    /// run.model = run.model.unfreeze();
    /// checkpoints.save(&run)?;
    ///
    /// let mut run = start();
    /// if let Some(checkpoint) = checkpoints.restore_latest(&mut run)? {
    ///     checkpoint.restore_trainable(&mut run)?;
    /// }
    /// assert!(run.model.weight.is_require_grad());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn restore_trainable<M: Module, T>(
        &self,
        run: &mut Run<M, T>,
    ) -> Result<(), CheckpointError> {
        at(&self.path, || {
            let mut file = Container::open(&self.path)?;
            let saved = Index::of_bytes(file.read(Section::Model)?)?;
            model::check(&saved, &model::parameters(&run.model))?;
            let (signatures, trainable) = read_signatures(&mut file)?;
            let trainable = trainable.unwrap_or_else(|| Trainable::inferred(&saved, &signatures));
            run.model = trainable.apply_to(run.model.clone());
            Ok(())
        })
    }
}

fn restore<M: Module, T: DeserializeOwned>(mut file: Container, run: &mut Run<M, T>) -> Result<()> {
    let weights = file.read(Section::Model)?;
    let mut state = file.read_to_edit(Section::Optimizer)?;
    let scheduler = file.read(Section::Scheduler)?;
    let (signatures, _) = read_signatures(&mut file)?;
    let extra = read_extra(&mut file)?;

    let parameters = model::parameters(&run.model);
    let mut index = Index::of_bytes(weights.clone())?;
    model::check(&index, &parameters)?;
    check_scheduler(&run.scheduler, scheduler.clone())?;
    let scheduler = LrSchedulerRecord::from_bytes(scheduler).map_err(malformed)?;
    let scheduler = run.scheduler.clone().load_record(scheduler);
    let optimizer = probe::emptied(&run.optimizer);

    let groups = Groups {
        optimizer: &optimizer,
        rates: &[&run.scheduler, &scheduler].map(|scheduler| scheduler.clone().step()),
    };
    let signed = probe::subjects(&index, &parameters, |_, id| signatures.contains_key(&id));
    let renaming = Renaming::choose(&index, &parameters, &signed, &groups);
    renaming.apply_to_record(&mut state)?;
    for entry in index.tensors.values_mut() {
        entry.id = entry.id.and_then(|id| renaming.of(id));
    }
    let rename = |(id, names)| Some((renaming.of(id)?, names));
    let signatures = signatures.into_iter().filter_map(rename).collect();

    let state = state.into_bytes();
    let saved = Saved {
        model: &index,
        state: &Index::of_bytes(state.clone())?,
        parameters: &parameters,
    };
    let stepped = saved.ids_with_state()?;
    saved.check(&optimizer, &signatures)?;
    let optimizer = optimizer.load_record(OptimizerRecord::from_bytes(state).map_err(malformed)?);
    let model = Weights::read(weights, &index)?.load_into(run.model.clone(), stepped);

    // All at once, so that not even a panic leaves a part of the run replaced.
    *run = Run {
        model,
        optimizer,
        scheduler,
        step: file.step,
        extra,
    };
    Ok(())
}

/// What is trained follows the signatures, in files that have it.
fn read_signatures(file: &mut Container) -> Result<(Signatures, Option<Trainable>)> {
    let section = file.read(Section::Signatures)?;
    let mut rest = &section[..];
    let signatures = ciborium::from_reader(&mut rest).map_err(malformed)?;
    let trainable = (!rest.is_empty()).then(|| ciborium::from_reader(rest));
    Ok((signatures, trainable.transpose().map_err(malformed)?))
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
