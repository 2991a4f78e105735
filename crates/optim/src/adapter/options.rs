//! The options that every optimizer has.

use super::{Average, Bounds, Clipping};
use crate::rule::{Decay, OptimizerError, range};
use crate::state::StatePrecision;

#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
pub(crate) struct Common {
    pub weight_decay: f64,
    pub decoupled_weight_decay: bool,
    pub cautious_weight_decay: bool,
    pub grad_clipping: Option<Clipping>,
    pub average: Option<Average>,
    pub state_precision: StatePrecision,
    pub exact_resume: bool,
    pub lr_multiplier: f64,
    pub bounds: Option<Bounds>,
}

impl Common {
    pub fn validate(&self) -> Result<(), OptimizerError> {
        range::NON_NEGATIVE.check("weight_decay", self.weight_decay)?;
        range::POSITIVE.check("grad_clipping", self.grad_clipping)?;
        range::NON_NEGATIVE.check("lr_multiplier", self.lr_multiplier)?;
        self.bounds.map_or(Ok(()), Bounds::validate)?;
        if self.cautious_weight_decay && !self.decoupled_weight_decay {
            let reason = "it needs `decoupled_weight_decay`";
            return Err(OptimizerError::unsuitable("cautious_weight_decay", reason));
        }
        self.average.map_or(Ok(()), Average::validate)
    }

    /// The coupled decay and the decoupled one, of which one is zero.
    pub fn decays(&self) -> (f64, Decay) {
        let (coupled, strength) = match self.decoupled_weight_decay {
            true => (0.0, self.weight_decay),
            false => (self.weight_decay, 0.0),
        };
        let is_cautious = self.cautious_weight_decay;
        (
            coupled,
            Decay {
                strength,
                is_cautious,
            },
        )
    }
}

/// Calls the macro `$then` with `$arguments` and the list of those options, `grad_clipping` aside.
macro_rules! with_common_options {
    (weight_decay = $decay:literal, decoupled = $decoupled:literal => $then:ident! { $($arguments:tt)* }) => {
        $then! { $($arguments)* {
            /// λ, the weight decay. It is added to the gradient as λx unless it is decoupled.
            weight_decay: f64 = $decay;
            /// Applies the weight decay to the parameter directly: x ← x − ηλx.
            decoupled_weight_decay: bool = $decoupled;
            /// Applies a decoupled decay only where the step already moves x towards zero.
            cautious_weight_decay: bool = false;
            /// Keeps an average of the weights, which [`averaged`](crate::averaged) returns.
            average: Option<$crate::adapter::Average> = None;
            /// Stores the state in a half or a quarter of the memory.
            state_precision: $crate::state::StatePrecision = $crate::state::StatePrecision::Full;
            /// Matters only on a GPU without Descent's kernel: false lets Burn fuse several updates, and a run then resumes to rounding only.
            exact_resume: bool = true;
            /// Multiplies the learning rate, and so the step and a decoupled weight decay alike.
            lr_multiplier: f64 = 1.0;
            /// Clamps the parameter after each step.
            bounds: Option<$crate::adapter::Bounds> = None;
        } }
    };
}

pub(crate) use with_common_options;
