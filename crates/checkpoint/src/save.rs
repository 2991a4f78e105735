//! Writes a run to one file.

use std::fs::File;
use std::path::{Path, PathBuf};

use burn::module::Module;
use burn::store::RecordError;
use serde::Serialize;
use serde::de::IgnoredAny;

use crate::error::{Result, unwritten};
use crate::optimizer::Saved;
use crate::trainable::Trainable;
use crate::{ErrorKind, Run, container, limits, model};

/// Builds the file in the empty folder `staging`, and returns its path.
pub(crate) fn stage<M: Module, T: Serialize>(staging: &Path, run: &Run<M, T>) -> Result<PathBuf> {
    let extra = to_cbor(&run.extra)?;
    // The reader, unlike the writer, limits how deep a value may nest.
    ciborium::from_reader::<IgnoredAny, _>(&extra[..])
        .map_err(|cause| ErrorKind::Extra(cause.to_string()))?;
    let scheduler = run.scheduler.to_record().into_bytes().map_err(unwritten)?;

    model::settle(&run.model);
    let parameters = model::parameters(&run.model);
    limits::check_model(&parameters)?;
    for (path, parameter) in &parameters {
        (parameter.dtype).map_or(Ok(()), |dtype| parameter.check_type(path, dtype))?;
    }
    let state = run.optimizer.to_record();
    limits::check_count("optimizer", state.len())?;

    // Burn streams a record only to a file of its own. Through bytes, it would be in memory twice.
    let (model_path, state_path) = (staging.join("model.bpk"), staging.join("optimizer.bpk"));
    written(&state_path, |path| state.save(path))?;
    written(&model_path, |path| {
        run.model.clone().into_record().save(path)
    })?;

    let saved = Saved {
        model: &limits::index_of_written(&model_path)?,
        state: &limits::index_of_written(&state_path)?,
        parameters: &parameters,
    };
    let trainable = Trainable::of(&run.model);
    let signatures = saved.sign(&run.optimizer, &trainable)?;
    let signatures = [to_cbor(&signatures)?, to_cbor(&trainable)?].concat();

    let path = staging.join("checkpoint");
    container::write(
        &path,
        run.step,
        [
            &mut File::open(model_path)?,
            &mut File::open(state_path)?,
            &mut &scheduler[..],
            &mut &signatures[..],
            &mut &extra[..],
        ],
    )?;
    Ok(path)
}

/// Burn gives the file its name only once it is whole. What can fail after that is the sync of the
/// folder, which some file systems lack and a staged file does not need.
fn written(path: &Path, save: impl FnOnce(&Path) -> Result<(), RecordError>) -> Result<()> {
    match save(path) {
        Err(cause) if !path.exists() => Err(unwritten(cause)),
        _ => Ok(()),
    }
}

/// CBOR, because JSON has no NaN or infinity, and a best loss starts as one.
fn to_cbor(value: &impl Serialize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes)
        .map_err(|cause| ErrorKind::Extra(cause.to_string()))?;
    Ok(bytes)
}
