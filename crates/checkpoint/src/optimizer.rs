//! Checks saved optimizer state against the model and the run's optimizer. Burn's loader drops
//! what it cannot read, and checks no shape.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use burn::optim::ModuleOptimizer;

use crate::ErrorKind;
use crate::error::Result;
use crate::index::{Index, split_key};
use crate::model::Parameters;
use crate::probe::{self, Subject};

/// For each trained parameter's id, the names in the state that its optimizer keeps. It identifies
/// the optimizer even where there is no state: at step 0, or for Burn's plain SGD.
pub(crate) type Signatures = BTreeMap<u64, BTreeSet<String>>;

/// The records of a model and of its optimizer, and the model that they are for.
pub(crate) struct Saved<'a> {
    pub model: &'a Index,
    pub state: &'a Index,
    pub parameters: &'a Parameters,
}

impl Saved<'_> {
    /// Signs the parameters that are trained or have state. Refuses what could not be restored.
    pub fn sign(&self, optimizer: &ModuleOptimizer) -> Result<Signatures> {
        let with_state = self.ids_with_state()?;
        let subjects = self.subjects(|path, id| {
            with_state.contains(&id) || self.parameters[path].is_trained == Some(true)
        });
        self.probe(optimizer, &subjects)
    }

    pub fn check(&self, optimizer: &ModuleOptimizer, saved: &Signatures) -> Result<()> {
        let subjects = self.subjects(|_, id| saved.contains_key(&id));
        let current = self.probe(optimizer, &subjects)?;
        match subjects
            .iter()
            .find(|subject| saved[&subject.id] != current[&subject.id])
        {
            Some(subject) => Err(ErrorKind::OptimizerMismatch {
                parameter: subject.path.to_owned(),
                saved: describe(&saved[&subject.id]),
                current: describe(&current[&subject.id]),
            }),
            None => Ok(()),
        }
    }

    pub fn ids_with_state(&self) -> Result<BTreeSet<u64>> {
        let known: BTreeSet<u64> = self
            .model
            .tensors
            .values()
            .filter_map(|entry| entry.id)
            .collect();
        let ids = self
            .state
            .state_keys()
            .map(|key| Ok(key?.0))
            .collect::<Result<BTreeSet<u64>>>()?;
        match ids.difference(&known).next() {
            Some(&id) => Err(ErrorKind::OrphanState {
                parameter: self
                    .state
                    .paths
                    .get(&id.to_string())
                    .cloned()
                    .unwrap_or_default(),
                id,
            }),
            None => Ok(ids),
        }
    }

    fn subjects(&self, wanted: impl Fn(&str, u64) -> bool) -> Vec<Subject<'_>> {
        let mut subjects = BTreeMap::new();
        for (path, entry) in &self.model.tensors {
            let Some(id) = entry
                .id
                .filter(|&id| entry.dtype.is_float() && wanted(path, id))
            else {
                continue;
            };
            let subject = Subject {
                path,
                id,
                shape: &entry.shape,
                dtype: entry.dtype,
                device: &self.parameters[path].device,
            };
            // A tied parameter has several paths, and belongs to the group of the one it stepped at.
            if !subjects.contains_key(&id) || self.state.paths.get(&id.to_string()) == Some(path) {
                subjects.insert(id, subject);
            }
        }
        subjects.into_values().collect()
    }

    fn probe(&self, optimizer: &ModuleOptimizer, subjects: &[Subject<'_>]) -> Result<Signatures> {
        let stepped = probe::stepped(optimizer, subjects)?;
        let kept = probe::index(&stepped)?;
        let reloaded = probe::index(&probe::emptied(optimizer).load_record(stepped.to_record()))?;
        let by_id: HashMap<u64, &Subject<'_>> = subjects
            .iter()
            .map(|subject| (subject.id, subject))
            .collect();

        for (key, stand_in) in &kept.tensors {
            let (id, name) = split_key(key)?;
            let subject = by_id[&id];
            let tensor = || format!("{}.{name}", subject.path);
            // Burn's own optimizers cast their state to the default float type as they load it.
            if reloaded
                .tensors
                .get(key)
                .is_none_or(|entry| entry.dtype != stand_in.dtype)
            {
                return Err(ErrorKind::UnsupportedType {
                    tensor: tensor(),
                    dtype: stand_in.dtype.name(),
                    by: "optimizer",
                });
            }
            if stand_in.shape == probe::stand_in_shape(subject.shape.len())
                && let Some(state) = self.state.tensors.get(key)
                && sorted(&state.shape) != sorted(subject.shape)
            {
                return Err(ErrorKind::ShapeMismatch {
                    tensor: tensor(),
                    expected: subject.shape.to_vec(),
                    found: state.shape.clone(),
                });
            }
        }

        let mut signatures: Signatures = by_id.keys().map(|&id| (id, BTreeSet::new())).collect();
        for key in kept.state_keys() {
            let (id, name) = key?;
            signatures.entry(id).or_default().insert(name.to_owned());
        }
        Ok(signatures)
    }
}

/// A layer may be saved transposed, while its state is not.
fn sorted(shape: &[usize]) -> Vec<usize> {
    let mut shape = shape.to_vec();
    shape.sort_unstable();
    shape
}

fn describe(signature: &BTreeSet<String>) -> String {
    let names: Vec<&str> = signature
        .iter()
        .map(String::as_str)
        .filter(|name| *name != "__rank")
        .collect();
    match names.iter().find_map(|name| name.strip_prefix("kind.")) {
        Some(kind) => format!("`{kind}` (state: {})", names.join(", ")),
        None if names.is_empty() => "with no state".to_owned(),
        None => format!("with the state {}", names.join(", ")),
    }
}
