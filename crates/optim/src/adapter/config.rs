//! What all configs have in common.

use burn::module::ParamGroup;
use burn::optim::ModuleOptimizer;
use serde_json::Value;

use super::{Clipping, Recipe, Scheduled, TensorOptimizer};
use crate::rule::OptimizerError;
use crate::state::Schema;

/// The config of any of Descent's optimizers, a [`RuleConfig`](super::RuleConfig), or a [`Scheduled`] one.
pub trait Config: Clone + Send + Sync + 'static {
    /// The config that has its options: itself, unless it is [`Scheduled`].
    type Plain: PlainConfig;

    /// The optimizers that it may stand for. Burn loads a record through the state's type alone.
    #[doc(hidden)]
    const SCHEMAS: &'static [Schema];

    #[doc(hidden)]
    fn recipe(&self) -> Result<Recipe, OptimizerError>;

    #[doc(hidden)]
    fn to_scheduled(&self) -> Scheduled<Self::Plain>;

    /// The optimizer of a whole module, from this config's `recipe`.
    #[doc(hidden)]
    fn for_module(&self, mut recipe: Recipe) -> ModuleOptimizer {
        let optimizer = TensorOptimizer::<Self>::new;
        match recipe.common.grad_clipping {
            None => optimizer(recipe).into(),
            // Handed to Burn, so that `ModuleOptimizer` can report and replace it.
            Some(clipping @ Clipping::Value(_)) if !recipe.follows_a_schedule() => {
                recipe.common.grad_clipping = None;
                ModuleOptimizer::from(optimizer(recipe)).with_grad_clipping(clipping.into())
            }
            // Burn's norm overflows and its limit is fixed, so this one stays ours. A group of no
            // parameters lets `has_gradient_clipping` tell of it.
            Some(clipping) => {
                let (optimizer, nothing) = (optimizer(recipe), ParamGroup::from_ids(Vec::new()));
                let whole = ModuleOptimizer::from(optimizer.clone());
                whole.with_group(nothing, optimizer, Some(clipping.into()))
            }
        }
    }
}

/// A [`Config`] whose options are constant.
pub trait PlainConfig: Config + Copy {
    #[doc(hidden)]
    fn without_weight_decay(self) -> Self;

    /// With the options that such a weight needs.
    #[doc(hidden)]
    fn for_conv_weight(self, _kernel: ConvWeight) -> Self {
        self
    }

    /// Its options as a JSON object, and their defaults.
    #[doc(hidden)]
    fn options(&self) -> [Value; 2];
}

/// The weight of a convolution.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ConvWeight {
    Plain,
    Transposed,
    /// A tensor of rank 4 or more in a module that is not Burn's.
    Likely,
}
