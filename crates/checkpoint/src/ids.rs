//! The ids of restored parameters.
//!
//! Burn draws ids anew in each process, keys optimizer state by them, and lets a parameter group
//! name them. A group cannot be read or changed, so by default the parameters keep the ids that the
//! run has, and the saved state is filed under those.

use std::collections::{HashMap, HashSet};

use burn::lr_scheduler::module_lr_scheduler::ModuleLearningRate;
use burn::module::ParamId;
use burn::optim::ModuleOptimizer;
use burn_pack::{HEADER_SIZE, Header, aligned_data_section_start};
use ciborium::Value;

use crate::ErrorKind;
use crate::container::Buffer;
use crate::error::{Result, malformed};
use crate::index::{self, Index, entries, split_key};
use crate::model::Parameters;
use crate::probe::{self, Subject};

/// The ids that a restore is asked for.
#[derive(Clone, Copy)]
pub(crate) enum Ids {
    /// The run's, unless its groups are seen to name the saved ones, as when they were loaded from a
    /// saved config.
    Own,
    Saved,
}

/// The id that each saved id becomes. No two become the same, so ties stay as they were saved.
pub(crate) struct Renaming(HashMap<u64, u64>);

impl Renaming {
    pub fn choose(
        ids: Ids,
        saved: &Index,
        parameters: &Parameters,
        groups: &Groups<'_>,
    ) -> Result<Self> {
        let own = |(_, subject): &Signed<'_>| parameters[subject.path].id;
        // The first parameter that a group names by one of its two ids, and not by the other.
        let named_only_by = |ids: Ids| {
            groups.signed.iter().find(|signed| {
                let [named, other] = match ids {
                    Ids::Own => [own(signed), signed.1.id],
                    Ids::Saved => [signed.1.id, own(signed)],
                };
                named != other
                    && groups.single_out(signed, named)
                    && !groups.single_out(signed, other)
            })
        };
        let keeps_saved_id: HashSet<u64> = match ids {
            Ids::Saved => match named_only_by(Ids::Own) {
                None => saved
                    .tensors
                    .values()
                    .filter_map(|entry| entry.id)
                    .collect(),
                Some((_, subject)) => {
                    let parameter = subject.path.to_owned();
                    return Err(ErrorKind::GroupOfOwnIds { parameter });
                }
            },
            Ids::Own if named_only_by(Ids::Saved).is_none() => HashSet::new(),
            Ids::Own => (groups.signed.iter())
                .filter(|signed| !groups.single_out(signed, own(signed)))
                .map(|(_, subject)| subject.id)
                .collect(),
        };

        let (mut renamed, mut taken) = (HashMap::new(), HashSet::new());
        for (path, entry) in &saved.tensors {
            let Some(id) = entry.id else { continue };
            renamed.entry(id).or_insert_with(|| {
                let mut chosen = match keeps_saved_id.contains(&id) {
                    true => id,
                    false => parameters[path].id,
                };
                while !taken.insert(chosen) {
                    chosen = ParamId::new().val();
                }
                chosen
            });
        }
        Ok(Self(renamed))
    }

    pub fn of(&self, saved: u64) -> Option<u64> {
        self.0.get(&saved).copied()
    }

    /// Rewrites the table of contents of an optimizer's record. Burn's writer would need a second
    /// copy of all the tensors.
    pub fn apply_to_record(&self, record: &mut Buffer) -> Result<()> {
        let (header, mut table) = index::table_of(record.bytes())?;
        let size = header.metadata_size as usize;
        self.apply_to_table(&mut table)?;

        let mut start = vec![0; HEADER_SIZE];
        ciborium::into_writer(&table, &mut start).map_err(malformed)?;
        let new_size = start.len() - HEADER_SIZE;
        let header = Header {
            metadata_size: u32::try_from(new_size).map_err(malformed)?,
            ..header
        };
        start[..HEADER_SIZE].copy_from_slice(&header.into_bytes());
        start.resize(aligned_data_section_start(new_size), 0);
        record.replace_start(aligned_data_section_start(size), &start);
        Ok(())
    }

    /// The table has three maps. The keys of `metadata` are ids, and its values are paths; those of
    /// `scalars` and `tensors` start with an id; and each tensor has a `param_id`.
    fn apply_to_table(&self, table: &mut Value) -> Result<()> {
        let mut sections: Vec<_> = entries(table).collect();
        // First, so that state of no parameter is reported with its path.
        sections.sort_by_key(|(name, _)| *name != "metadata");
        for (name, section) in sections {
            for (key, value) in entries(section) {
                let (id, rest, path) = match name.as_str() {
                    "metadata" => (key.parse().map_err(malformed)?, None, value.as_text()),
                    _ => split_key(key).map(|(id, rest)| (id, Some(rest), None))?,
                };
                let id = self.of(id).ok_or_else(|| ErrorKind::OrphanState {
                    parameter: path.unwrap_or_default().to_owned(),
                    id,
                })?;
                *key = rest.map_or_else(|| id.to_string(), |rest| format!("{id}.{rest}"));
                for (_, field) in entries(value).filter(|(name, _)| *name == "param_id") {
                    *field = id.into();
                }
            }
        }
        Ok(())
    }
}

/// A parameter that an optimizer signed, after that optimizer with no state.
pub(crate) type Signed<'a> = (&'a ModuleOptimizer, Subject<'a>);

/// The parameter groups of a run, as far as their effects show them.
pub(crate) struct Groups<'a> {
    pub signed: Vec<Signed<'a>>,
    pub rates: Vec<ModuleLearningRate>,
}

impl Groups<'_> {
    /// Whether `subject` is treated otherwise under `id` than under an id that no group can know.
    fn single_out(&self, (optimizer, subject): &Signed<'_>, id: u64) -> bool {
        let treatment = |id: u64| {
            let rates = self.rates.iter();
            let rates = rates.map(|rates| rates.lr_from_param(id.into(), Some(subject.step_path)));
            let moved = probe::moved(optimizer, &Subject { id, ..*subject });
            Vec::from_iter(rates.chain(moved).map(f64::to_bits))
        };
        treatment(id) != treatment(ParamId::new().val())
    }
}
