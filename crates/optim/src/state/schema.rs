//! What an optimizer's state is made of.

use descent_module::record::AVERAGE_KEY;

use super::{AVERAGE, BurnRecord, RESIDUE};
use crate::rule::{MAX_SCALARS, MAX_SLOTS, OptimizerError, Rule, Slot};

const RESIDUE_NAME: &str = "residue";

/// The names under which an optimizer's state is recorded.
#[derive(Clone, Copy, Debug)]
pub struct Schema {
    pub(crate) kind: &'static str,
    /// A user's rule is never taken for a built-in one, also not for a later one of its name.
    pub(crate) is_custom: bool,
    pub(crate) slots: &'static [Slot],
    pub(crate) scalars: &'static [&'static str],
    /// The record of Burn's that it can carry on from.
    pub(crate) burns: Option<&'static BurnRecord>,
}

impl Schema {
    pub(crate) const fn of<R: Rule<N>, const N: usize>() -> Self {
        assert!(N <= MAX_SLOTS, "a rule may keep at most six tensors");
        assert!(
            R::SCALARS.len() <= MAX_SCALARS,
            "a rule may keep at most four scalars"
        );
        Self {
            kind: R::KIND,
            is_custom: false,
            slots: const { &R::SLOTS },
            scalars: R::SCALARS,
            burns: None,
        }
    }

    /// The kind as a record names it.
    pub(super) fn label(&self) -> String {
        let namespace = if self.is_custom { "custom." } else { "" };
        format!("{namespace}{}", self.kind)
    }

    pub(crate) fn name_of(&self, place: usize) -> &'static str {
        match place {
            RESIDUE => RESIDUE_NAME,
            AVERAGE => AVERAGE_KEY,
            _ => self.slots.get(place).map_or("surplus", |slot| slot.name),
        }
    }

    pub(crate) fn check_names(&self) -> Result<(), OptimizerError> {
        let kind = self.kind;
        let refuse = |name, reason| Err(OptimizerError::BadName { kind, name, reason });
        let slots = self.slots.iter().map(|slot| slot.name);
        let names: Vec<_> = slots.chain(self.scalars.iter().copied()).collect();
        for &name in names.iter().chain([&kind]) {
            if name.is_empty() || !name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_') {
                return refuse(
                    name,
                    "a name is made of ASCII letters, digits and underscores",
                );
            }
        }
        for (index, &name) in names.iter().enumerate() {
            if names[..index].contains(&name) {
                return refuse(name, "it is there twice");
            }
            if [RESIDUE_NAME, AVERAGE_KEY].contains(&name) {
                return refuse(name, "Descent keeps a tensor of that name itself");
            }
        }
        Ok(())
    }
}

impl PartialEq for Schema {
    fn eq(&self, other: &Self) -> bool {
        (self.kind, self.is_custom) == (other.kind, other.is_custom)
    }
}
