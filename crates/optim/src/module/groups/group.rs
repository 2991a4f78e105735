//! One group of parameters, and its optimizer.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::Arc;

use burn::module::{ParamGroup, ParamId};
use burn::optim::ModuleOptimizer;
use descent_module::record::Reading;
use serde_json::Value;

use super::info::{ParamInfo, Role};
use crate::adapter::{Config, ConvWeight, PlainConfig, Recipe, Scheduled, TensorOptimizer};
use crate::rule::OptimizerError;

#[derive(Clone)]
pub(super) struct Group {
    pub members: Vec<ParamInfo>,
    pub optimizer: Choice,
    pub is_spared: bool,
    /// How its members' shapes have decided its options.
    pub reading: Reading,
    /// Whether it has a kernel's options.
    pub is_for_kernels: bool,
    /// Of the learning rate, by its layer.
    pub share: f64,
    /// Whether it still has the optimizer of the parameters that are in no group.
    pub is_unchanged: bool,
}

#[derive(Clone)]
pub(super) enum Choice {
    Descents(Arc<dyn AnyConfig>),
    /// Adds another library's optimizer, which has this name.
    Other(
        &'static str,
        Arc<dyn Fn(ModuleOptimizer, ParamGroup) -> ModuleOptimizer>,
    ),
}

impl Group {
    /// Moves the members that have a `key` to groups like this one, one for each key.
    pub fn split_off(&mut self, key: impl Fn(ParamId) -> Option<usize>) -> Vec<(usize, Self)> {
        let mut parts = BTreeMap::<_, Vec<_>>::new();
        for member in std::mem::take(&mut self.members) {
            match key(member.id) {
                Some(key) => parts.entry(key).or_default().push(member),
                None => self.members.push(member),
            }
        }
        let like_this = |members| Self {
            members,
            optimizer: self.optimizer.clone(),
            is_unchanged: false,
            ..*self
        };
        Vec::from_iter((parts.into_iter()).map(|(key, members)| (key, like_this(members))))
    }

    pub fn give(&mut self, role: Role) {
        self.is_spared |= role == Role::Spared;
        self.is_for_kernels |= matches!(role, Role::Kernel(_));
        if let Choice::Descents(config) = &mut self.optimizer {
            *config = config.for_role(role);
        }
    }

    /// Whether `kernel` needs other options than it has.
    pub fn is_changed_by(&self, kernel: ConvWeight) -> bool {
        matches!(&self.optimizer, Choice::Descents(config) if config.is_changed_by(Role::Kernel(kernel)))
    }

    /// `None` for another library's optimizer.
    pub fn recipe(&self) -> Result<Option<Recipe>, OptimizerError> {
        let config = match &self.optimizer {
            Choice::Descents(config) => config,
            Choice::Other(..) if self.share == 1.0 => return Ok(None),
            Choice::Other(name, _) => {
                let reason = format!(
                    "`{}` has {name}, which has no `lr_multiplier`",
                    self.members[0].path
                );
                return Err(OptimizerError::unsuitable("layer_decay", reason));
            }
        };
        let mut recipe = config.recipe()?.for_group(self.is_spared, self.share);
        let is_unlike_vectors = || {
            self.is_for_kernels || recipe.is_a_matrix_method() || config.is_changed_by(Role::Spared)
        };
        recipe.reading = Some(match self.reading {
            Reading::Matrix if !is_unlike_vectors() => Reading::Either,
            reading => reading,
        });
        for member in self.members.iter().filter(|member| member.is_trained) {
            recipe.check(&member.shape).map_err(|error| match error {
                OptimizerError::Unsuitable { option, reason } => {
                    OptimizerError::unsuitable(option, format!("in `{}`, {reason}", member.path))
                }
                other => other,
            })?;
        }
        Ok(Some(recipe))
    }

    /// The group is made of paths, so it holds after any kind of restore.
    pub fn add_to(&self, whole: ModuleOptimizer) -> Result<ModuleOptimizer, OptimizerError> {
        let paths = ParamGroup::from_paths(self.members.iter().map(ParamInfo::path).collect());
        Ok(match (&self.optimizer, self.recipe()?) {
            (Choice::Descents(config), Some(recipe)) if !self.is_unchanged => {
                config.add_to(whole, paths, recipe)
            }
            (Choice::Other(_, add), _) => add(whole, paths),
            _ => whole,
        })
    }
}

/// A [`Scheduled`] config of any type.
pub(super) trait AnyConfig: Any {
    fn for_role(&self, role: Role) -> Arc<dyn AnyConfig>;

    fn recipe(&self) -> Result<Recipe, OptimizerError>;

    fn add_to(&self, whole: ModuleOptimizer, group: ParamGroup, recipe: Recipe) -> ModuleOptimizer;

    /// Its options where every schedule has this `value`, and their defaults.
    fn options(&self, value: f64) -> [Value; 2];

    fn is_changed_by(&self, role: Role) -> bool {
        self.for_role(role).options(0.5) != self.options(0.5)
    }
}

impl<C: PlainConfig> AnyConfig for Scheduled<C> {
    fn for_role(&self, role: Role) -> Arc<dyn AnyConfig> {
        Arc::new(self.clone().then(move |config| match role {
            Role::Weight => config,
            Role::Kernel(kernel) => config.for_conv_weight(kernel),
            Role::Spared => config.spared(),
        }))
    }

    fn recipe(&self) -> Result<Recipe, OptimizerError> {
        Config::recipe(self)
    }

    fn add_to(&self, whole: ModuleOptimizer, group: ParamGroup, recipe: Recipe) -> ModuleOptimizer {
        whole.with_group(group, TensorOptimizer::<C>::new(recipe), None)
    }

    fn options(&self, value: f64) -> [Value; 2] {
        self.with_values(|_| value).options()
    }
}
