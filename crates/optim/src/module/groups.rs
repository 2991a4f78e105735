//! The usual parameter groups of a model.

use std::collections::HashSet;

use burn::module::{Module, ParamGroup};
use burn::optim::ModuleOptimizer;

use super::parameters::{Parameter, parameters};
use crate::adapter::{Config, TensorOptimizer};
use crate::rule::OptimizerError;

/// The optimizer of any `config` for `model`, with no weight decay on biases, norms and embeddings.
///
/// Those are the parameters of rank 1, those named `bias`, and the tables of Burn's `Embedding`.
/// `also` adds others by their path, or by that of a module: `"head"`, `"blocks.0.position"`. The
/// group is made of paths, so it holds after any kind of restore.
///
/// Under [Muon](crate::MuonConfig) they also take its Adam step, so name the output layer.
///
/// ```
/// use burn::{nn::LinearConfig, prelude::*};
/// use descent_optim::{AdamWConfig, grouped};
///
/// let model = LinearConfig::new(4, 2).init(&Device::default().autodiff());
/// let optimizer = grouped(AdamWConfig::new().with_weight_decay(0.1), &model, &[])?;
/// # Ok::<(), descent_optim::OptimizerError>(())
/// ```
///
/// # Errors
///
/// If an option is out of range, or if a path in `also` has no parameter.
pub fn grouped<C: Config>(
    config: C,
    model: &impl Module,
    also: &[&str],
) -> Result<ModuleOptimizer, OptimizerError> {
    let recipe = config.recipe()?;
    let group = ParamGroup::from_paths(spared_paths(parameters(model), also)?);
    let spared = TensorOptimizer::<C>::new(recipe.spared());
    Ok(config.for_module(recipe).with_group(group, spared, None))
}

fn spared_paths(parameters: Vec<Parameter>, also: &[&str]) -> Result<Vec<String>, OptimizerError> {
    let is_under = |parameter: &Parameter, module: &str| {
        let rest = parameter.path.strip_prefix(module);
        rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
    };
    if let Some(unknown) = also
        .iter()
        .find(|path| !parameters.iter().any(|p| is_under(p, path)))
    {
        let matrices = parameters.iter().filter(|parameter| parameter.rank > 1);
        let known: Vec<&str> = matrices.map(|parameter| parameter.path.as_str()).collect();
        let reason = format!(
            "the model has no `{unknown}`; its matrices are: {}",
            known.join(", ")
        );
        return Err(OptimizerError::unsuitable("also", reason));
    }
    let is_spared = |parameter: &&Parameter| {
        parameter.rank < 2
            || parameter.is_embedding
            || parameter.path.rsplit('.').next() == Some("bias")
            || also.iter().any(|path| is_under(parameter, path))
    };
    // By id first, so that a tied parameter is spared under each of its paths.
    let ids: HashSet<_> = parameters
        .iter()
        .filter(is_spared)
        .map(|parameter| parameter.id)
        .collect();
    let spared = parameters
        .into_iter()
        .filter(|parameter| ids.contains(&parameter.id));
    Ok(spared.map(|parameter| parameter.path).collect())
}
