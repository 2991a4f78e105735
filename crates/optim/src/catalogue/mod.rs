//! The list of optimizers.

mod from_burn;
mod kinds;

use std::str::FromStr;

use burn::optim::ModuleOptimizer;

use crate::adapter::{Config, ConvWeight, PlainConfig, Recipe, Scheduled, plain_constructors};
use crate::rule::OptimizerError;
use crate::rules::*;
use crate::state::Schema;

kinds::kinds! {
    /// Any optimizer, chosen at run time.
    ///
    /// In JSON it is an object with a `kind` and that optimizer's options. Omitted options take
    /// their defaults; an unknown kind or option is an error that lists the known ones.
    ///
    /// ```
    /// use descent_optim::{NadamConfig, OptimizerConfig};
    ///
    /// let config: OptimizerConfig = serde_json::from_str(r#"{"kind": "nadam", "beta_1": 0.8}"#)?;
    /// assert_eq!(config, NadamConfig::new().with_beta_1(0.8).into());
    /// let optimizer = config.try_init()?;
    ///
    /// let by_name: OptimizerConfig = "adadelta".parse()?;
    /// assert_eq!(by_name.suggested_lr(), 1.0);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    "sgd" => Sgd,
    "momentum" => Momentum,
    "nag" => Nag,
    "adagrad" => AdaGrad,
    "rmsprop" => RmsProp,
    "rmsprop_nesterov" => RmsPropNesterov,
    "adadelta" => AdaDelta,
    "adasmooth" => AdaSmooth,
    "adasmooth_delta" => AdaSmoothDelta,
    "adam" => Adam,
    "adamax" => AdaMax,
    "nadam" => Nadam,
    "adamw" => AdamW,
    "radam" => RAdam,
    "lion" => Lion,
    "adabelief" => AdaBelief,
    "lamb" => Lamb,
    "lars" => Lars,
    "adan" => Adan,
    "ademamix" => AdEMAMix,
    "schedule_free_adamw" => ScheduleFreeAdamW,
    "rprop" => Rprop,
    "sparse_adam" => SparseAdam,
    "adafactor" => Adafactor,
    "muon" => Muon,
}

impl OptimizerConfig {
    plain_constructors!();
}

declare::burn_config!(OptimizerConfig);

impl FromStr for OptimizerConfig {
    type Err = OptimizerError;

    /// The optimizer of that name, with its default options.
    fn from_str(name: &str) -> Result<Self, OptimizerError> {
        Self::named(name).ok_or_else(|| OptimizerError::UnknownKind {
            name: name.to_owned(),
            known: Self::KINDS.to_vec(),
        })
    }
}
