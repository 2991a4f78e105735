mod method;
mod update;

use burn::tensor::Shape;
use serde::{Deserialize, Serialize};

use super::declare::optimizer;
use crate::adapter::ConvWeight;
use method::Factored;

optimizer! {
    /// Adafactor: RMSProp that keeps a mean square only for each row and each column of a matrix, so
    /// that its state is next to nothing.
    ///
    /// ```text
    /// β = 1 − tᵈ
    /// R ← β·R + (1 − β)·(the mean of g² in each row + ε₁),  and C likewise for each column
    /// u = g / √(R·C / mean R)         for a vector, g / √v with v averaged likewise
    /// u ← u / max(1, RMS(u) / threshold)
    /// x ← x − η·λ·x − min(η, 1/√t)·max(ε₂, RMS(x))·u
    /// ```
    ///
    /// [`FactoredAxes`] says which two axes are the matrix. The rate is relative to the size of each tensor.
    ///
    /// Shazeer and Stern, [*Adafactor: Adaptive Learning Rates with Sublinear TensorState
    /// Cost*](https://arxiv.org/abs/1804.04235), 2018.
    ///
    /// ```
    /// use burn::{optim::Optimizer, prelude::*};
    /// use descent_optim::AdafactorConfig;
    ///
    /// let optimizer = AdafactorConfig::new().build();
    /// let [x, g] = [3.0, 2.0].map(|v| Tensor::<2>::from_floats([[v]], &Device::default()));
    /// let (x, _state) = optimizer.step(0.1, x, g, None);
    /// // u = 1, so 3 − 0.1·3
    /// assert!((x.into_scalar::<f64>() - 2.7).abs() < 1e-5);
    /// ```
    Adafactor(lr = 0.01, weight_decay = 0.0, decoupled = true, burns = ADAFACTOR, method = Factored) {
        /// ε₁, added to each square.
        epsilon_1: f64 = 1e-30, in EPSILON;
        /// ε₂, the least size that a tensor is taken to have.
        epsilon_2: f64 = 1e-3, in POSITIVE;
        /// The largest root mean square of u.
        clip_threshold: f64 = 1.0, in POSITIVE;
        /// d, the exponent in β.
        decay_rate: f64 = -0.8, in NEGATIVE;
        /// Limits the rate to 1/√t.
        relative_step: bool = true;
        /// Multiplies the step by max(ε₂, RMS(x)).
        scale_parameter: bool = true;
        /// The two axes that are the matrix, in a tensor of rank 3 or more.
        factored_axes: FactoredAxes = FactoredAxes::Last;
    }
}

impl AdafactorConfig {
    fn suited_to(self, _: ConvWeight) -> Self {
        self.with_factored_axes(FactoredAxes::Largest)
    }
}

/// The two axes that Adafactor factors. State that was kept for two others is converted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum FactoredAxes {
    /// The last two, as in Burn and PyTorch. For a convolution those are the spatial ones.
    Last,
    /// The two longest, as in Optax. Of equal ones it takes the later.
    Largest,
}

impl FactoredAxes {
    /// In their order.
    fn of(self, shape: &Shape) -> [usize; 2] {
        let mut axes = Vec::from_iter(0..shape.len());
        if self == Self::Largest {
            axes.sort_by_key(|&axis| shape[axis]);
        }
        let &[a, b] = axes.last_chunk().expect("it has two axes");
        [a.min(b), a.max(b)]
    }
}
