//! A guard in a checkpoint: whole, or only its state.

use serde::{Deserialize, Serialize};

use super::loss_scale::LossScale;
use super::{Guard, GuardConfig};
use crate::rule::OptimizerError;

/// What a [`Guard`] has learnt, without its options: the loss scale, and the steps since it changed.
///
/// Save this with a run, so that the options of a resumed run are those in your code. It also
/// deserializes from a whole saved `Guard`. The default is the state of a new guard.
///
/// ```
/// use descent_optim::{GuardConfig, GuardState, LossScalingConfig};
///
/// let scaling = LossScalingConfig::new();
/// let before = GuardConfig::new().with_loss_scaling(Some(scaling.with_init_scale(512.0))).init();
/// let saved = serde_json::to_string(&before.state())?;
///
/// let config = GuardConfig::new().with_max_norm(Some(0.5)).with_loss_scaling(Some(scaling));
/// let guard = config.init().with_state(serde_json::from_str::<GuardState>(&saved)?);
/// assert_eq!(guard.loss_scale(), 512.0);
/// # Ok::<(), serde_json::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "UncheckedState")]
pub struct GuardState {
    /// `None` without loss scaling.
    scale: Option<LossScale>,
}

impl Guard {
    /// Its state, to save without its options.
    pub fn state(&self) -> GuardState {
        let scale = self.config.loss_scaling.map(|_| self.scale);
        GuardState { scale }
    }

    /// This guard's options with a saved `state`. Loss scaling that was off then begins at its
    /// `init_scale`, and a scale below today's floor is raised to it.
    #[must_use]
    pub fn with_state(self, state: GuardState) -> Self {
        Self::new(self.config, state.scale)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct UncheckedState {
    scale: Option<LossScale>,
    /// A whole guard has it.
    config: Option<GuardConfig>,
}

impl TryFrom<UncheckedState> for GuardState {
    type Error = OptimizerError;

    fn try_from(UncheckedState { scale, config }: UncheckedState) -> Result<Self, OptimizerError> {
        scale.as_ref().map_or(Ok(()), LossScale::validate)?;
        let scale = scale.filter(|_| config.is_none_or(|config| config.loss_scaling.is_some()));
        Ok(Self { scale })
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct UncheckedGuard {
    config: GuardConfig,
    scale: LossScale,
}

impl TryFrom<UncheckedGuard> for Guard {
    type Error = OptimizerError;

    fn try_from(UncheckedGuard { config, scale }: UncheckedGuard) -> Result<Self, OptimizerError> {
        let guard = config.try_init()?;
        scale.validate()?;
        Ok(guard.with_state(GuardState { scale: Some(scale) }))
    }
}
