//! Options: the list of optimizers, and what their configs share.

mod clipping;
mod declare;
mod error;
mod from_burn;
pub(crate) mod range;

use std::str::FromStr;

use burn::backend::DispatchTensor;
use burn::optim::ModuleOptimizer;
use serde::{Deserialize, Deserializer, de};

use crate::TensorOptimizer;
use crate::executor::{Operands, Update, execute};
use crate::rule::{Rule, Step};
use crate::rules::*;

pub(crate) use clipping::Clipping;
pub(crate) use declare::{constructors, optimizer};
pub use error::OptimizerError;

declare::kinds! {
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
}

constructors!(OptimizerConfig => TensorOptimizer);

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

/// The options that every optimizer has.
#[derive(Clone, Copy)]
pub(crate) struct Common {
    pub weight_decay: f64,
    pub decoupled: bool,
    pub clipping: Option<Clipping>,
}

/// A [`Rule`] behind a pointer. Kernels are compiled once here, not for each rank in each user.
pub(crate) trait Method {
    fn slots(&self) -> &'static [&'static str];

    fn uses_slot(&self, index: usize) -> bool;

    /// Updates the state and returns the new parameter.
    fn run(&self, step: Step, grad_factor: f64, operands: Operands<'_>) -> DispatchTensor;
}

/// Burn loads a record through the state's type alone, so the type has to know its optimizer.
pub trait KindOf: Clone + Send + Sync + 'static {
    /// `None` if the optimizer is only known at run time.
    const KIND: Option<&'static str>;
}

impl KindOf for OptimizerConfig {
    const KIND: Option<&'static str> = None;
}

/// Adds the option's name to serde's error, which has no position inside a tagged enum.
pub(crate) fn read_option<'de, T: Deserialize<'de>, D: Deserializer<'de>>(
    name: &str,
    from: D,
) -> Result<T, D::Error> {
    T::deserialize(from).map_err(|cause| de::Error::custom(format!("option `{name}`: {cause}")))
}

#[track_caller]
pub(crate) fn or_panic<T>(result: Result<T, OptimizerError>) -> T {
    match result {
        Ok(value) => value,
        Err(error) => panic!("{error}"),
    }
}
