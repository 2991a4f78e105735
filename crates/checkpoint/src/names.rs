//! The names of a run's further optimizers and schedulers, and where a file has each.

use std::iter::once;

use serde::{Deserialize, Serialize};

use crate::container::{Container, Section};
use crate::error::{Result, malformed};
use crate::{ErrorKind, Run};

/// Each list is sorted.
#[derive(Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Names {
    pub optimizers: Vec<String>,
    pub schedulers: Vec<String>,
}

impl Names {
    pub fn of<M, T>(run: &Run<M, T>) -> Self {
        Self {
            optimizers: run.optimizers.0.keys().cloned().collect(),
            schedulers: run.schedulers.0.keys().cloned().collect(),
        }
    }

    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    pub fn saved_in(file: &mut Container) -> Result<Self> {
        match file.has(Section::NAMES) {
            true => ciborium::from_reader(&file.read(Section::NAMES)?[..]).map_err(malformed),
            false => Ok(Self::default()),
        }
    }

    /// Refuses a `file` with other names than these.
    pub fn check(&self, file: &mut Container) -> Result<()> {
        let saved = Self::saved_in(file)?;
        for (part, saved, own) in [
            ("optimizer", &saved.optimizers, &self.optimizers),
            ("scheduler", &saved.schedulers, &self.schedulers),
        ] {
            for (present_in, one, other) in [("checkpoint", saved, own), ("run", own, saved)] {
                if let Some(name) = one.iter().find(|name| !other.contains(name)) {
                    return Err(ErrorKind::NameMismatch {
                        part,
                        name: name.clone(),
                        present_in,
                    });
                }
            }
        }
        match saved == *self {
            true => Ok(()),
            false => Err(malformed("its names are not sorted")),
        }
    }

    /// The record and the signatures of each optimizer, from the first.
    pub fn optimizer_sections(&self) -> impl Iterator<Item = [Section; 2]> {
        let named = (0..self.optimizers.len()).map(|place| {
            [
                Section::OPTIMIZER.named(2 * place),
                Section::SIGNATURES.named(2 * place + 1),
            ]
        });
        once([Section::OPTIMIZER, Section::SIGNATURES]).chain(named)
    }

    /// The name and the record of each scheduler, from the first, which has no name.
    pub fn scheduler_sections(&self) -> impl Iterator<Item = (Option<&str>, Section)> {
        let places = (2 * self.optimizers.len()..).map(|place| Section::SCHEDULER.named(place));
        let names = self.schedulers.iter().map(|name| Some(name.as_str()));
        once((None, Section::SCHEDULER)).chain(names.zip(places))
    }
}
