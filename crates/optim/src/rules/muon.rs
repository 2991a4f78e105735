use burn::tensor::Shape;
use serde::{Deserialize, Serialize};

use super::adam::AdamRule;
use super::declare::optimizer;
use super::newton_schulz::NewtonSchulz;
use super::sgd::SgdRule;
use crate::adapter::{ConvWeight, Cut, MatrixRule, Method, OnMatrices, PerElement};
use crate::executor::MatrixEquation;
use crate::rule::{OptimizerError, Real, Rule, Slot, Step};

optimizer! {
    /// Muon: momentum, with the singular values of each matrix's step brought near 1.
    ///
    /// ```text
    /// m ← μ·m + (1 − μ)·g
    /// X = μ·m + (1 − μ)·g             or m, without Nesterov
    /// X ← X / max(‖X‖, 1e-7)
    /// X ← a·X + (b·A + c·A²)·X        with A = X·Xᵀ, five times
    /// x ← x − η·λ·x − η·s·X
    /// ```
    ///
    /// A matrix is [inputs, outputs], as in Burn's `Linear`, and [`MuonLayout`] says how a tensor of higher
    /// rank is read. [`MuonScaling`] gives s. A vector takes an Adam step, with no decay.
    /// **Build it with [`grouped`](crate::grouped)**, which gives that step to the embeddings and to
    /// the output layer too.
    ///
    /// Jordan et al., [*Muon: An optimizer for hidden layers in neural
    /// networks*](https://kellerjordan.github.io/posts/muon/), 2024. The scaling: Liu et al., [*Muon is
    /// Scalable for LLM Training*](https://arxiv.org/abs/2502.16982), 2025.
    ///
    /// ```
    /// use burn::{optim::Optimizer, prelude::*};
    /// use descent_optim::MuonConfig;
    ///
    /// let optimizer = MuonConfig::new().with_iterations(1).build();
    /// let [x, g] = [1.0, 2.0].map(|v| Tensor::<2>::from_floats([[v]], &Device::default()));
    /// let (x, _state) = optimizer.step(0.1, x, g, None);
    /// // X = a + b + c = 0.701 and s = 0.2, so 1 − 0.1·0.1·1 − 0.1·0.2·0.701
    /// assert!((x.into_scalar::<f64>() - 0.97598).abs() < 1e-5);
    /// ```
    Muon(lr = 0.001, weight_decay = 0.1, decoupled = true, burns = SGD, method = OnMatrices) {
        /// μ, the decay of the mean gradient.
        momentum: f64 = 0.95, in DECAY;
        /// The share of each gradient after the first that is kept out of the mean, as in Burn.
        dampening: f64 = 0.0, in FRACTION;
        /// Steps along the mean as it will be one step later.
        nesterov: bool = true;
        /// How often X is iterated on.
        iterations: u64 = 5, in ITERATIONS;
        /// a, b and c.
        polynomial: [f64; 3] = [3.4445, -4.775, 2.0315];
        /// The least norm that X is divided by.
        min_norm: f64 = 1e-7, in EPSILON;
        /// How s follows the shape.
        scaling: MuonScaling = MuonScaling::MatchAdamw;
        /// β₁ of the Adam step.
        beta_1: f64 = 0.9, in DECAY;
        /// β₂ of the Adam step.
        beta_2: f64 = 0.99, in DECAY;
        /// ε of the Adam step.
        epsilon: f64 = 1e-8, in EPSILON;
        /// Multiplies the rate of the tensors that take the Adam step.
        adam_lr_multiplier: f64 = 1.0, in NON_NEGATIVE;
        /// How a tensor of rank 3 or more is read as matrices.
        layout: MuonLayout = MuonLayout::Kernel;
        /// Cuts the outputs into this many equal matrices: 3 for a fused query, key and value.
        split: u64 = 1, in COUNT;
    }
}

impl MuonConfig {
    fn suited_to(self, kernel: ConvWeight) -> Self {
        match kernel {
            ConvWeight::Plain => self.with_layout(MuonLayout::Kernel),
            ConvWeight::Transposed => self.with_layout(MuonLayout::TransposedKernel),
            ConvWeight::Likely => self,
        }
    }
}

/// How Muon reads a tensor of rank 3 or more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum MuonLayout {
    /// [outputs, …], as a convolution's weight. It is one matrix of the outputs by everything else.
    Kernel,
    /// [inputs, outputs, …], as a transposed convolution's weight. It too is the outputs by everything else.
    TransposedKernel,
    /// […, inputs, outputs], as stacked experts. Each matrix is orthogonalized and scaled alone.
    Stacked,
}

/// The factor s on Muon's step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum MuonScaling {
    /// 0.2·√max(inputs, outputs), with which AdamW's rate and weight decay carry over.
    MatchAdamw,
    /// √max(1, outputs/inputs), as Muon was first published.
    Original,
    /// √max(1, inputs/outputs), which is what Burn's own Muon calls the original.
    Burn,
}

/// The part for each element: it gives the first X. What it keeps is m/(1 − μ), as Burn does.
impl Rule<2> for MuonRule {
    const KIND: &str = "muon";
    const SLOTS: [Slot; 2] = [Slot::direction("momentum"), Slot::square("mean_square")];
    const TAKES_NORMS: bool = true;
    const USUAL_SLOTS: usize = 1;

    /// Those of SGD, whether the whole tensor is one X, and what makes up for a change of μ.
    type Coefficients = ((f64, f64), bool, Option<f64>);

    fn uses(&self) -> [bool; 2] {
        [self.momentum > 0.0, false]
    }

    fn check(&self) -> Result<(), OptimizerError> {
        match self.polynomial.iter().find(|value| !value.is_finite()) {
            Some(&value) => Err(OptimizerError::out_of_range("polynomial", value, "finite")),
            None => Ok(()),
        }
    }

    fn coefficients(&self, step: &mut Step) -> Self::Coefficients {
        // At a rate of −1, the move of SGD is its direction.
        let of_sgd = self.sgd().coefficients(&mut Step { lr: -1.0, ..*step });
        (
            of_sgd,
            self.for_each_matrix(step.rank).is_none(),
            step.to_new_unit,
        )
    }

    #[inline(always)]
    fn update<T: Real>(
        &self,
        (k, is_whole, to_new_unit): Self::Coefficients,
        x: T,
        g: T,
        [sum, _]: &mut [T; 2],
    ) -> T {
        if let Some(factor) = to_new_unit {
            *sum = *sum * factor;
        }
        let direction = self.sgd().update(k, x, g, std::array::from_mut(sum));
        if !is_whole {
            return direction;
        }
        let norm = direction.norm_in_parts();
        let least = norm.scale * self.least_norm();
        direction * norm.scale / norm.length.max(least)
    }
}

impl MuonRule {
    /// That of the sum which is kept.
    #[inline(always)]
    fn least_norm(&self) -> f64 {
        self.min_norm / (1.0 - self.momentum)
    }

    /// How many matrices so many `outputs` are cut into.
    fn blocks(&self, outputs: usize, shape: &Shape) -> Result<usize, OptimizerError> {
        match usize::try_from(self.split) {
            Ok(split) if outputs.is_multiple_of(split) => Ok(split),
            _ if descent_module::is_stand_in() => Ok(1),
            _ => {
                let (split, shape) = (self.split, &shape[..]);
                let reason = format!(
                    "the {outputs} outputs of a tensor of shape {shape:?} are not {split} equal blocks"
                );
                Err(OptimizerError::unsuitable("split", reason))
            }
        }
    }

    #[inline(always)]
    fn sgd(&self) -> SgdRule {
        let Self {
            momentum,
            dampening,
            nesterov,
            ..
        } = *self;
        SgdRule {
            momentum,
            dampening,
            nesterov,
        }
    }
}

impl MatrixRule for MuonRule {
    fn matrices(&self, shape: &Shape) -> Result<(Cut, f64), OptimizerError> {
        let (layout, axis) = match (shape.len(), self.layout) {
            (rank @ 2, _) | (rank, MuonLayout::Stacked) => (MuonLayout::Stacked, rank - 1),
            (_, MuonLayout::Kernel) => (self.layout, 0),
            (_, MuonLayout::TransposedKernel) => (self.layout, 1),
        };
        let blocks = self.blocks(shape[axis], shape)?;
        let [before, after] =
            [&shape[..axis], &shape[axis + 1..]].map(|axes| axes.iter().product());
        let outputs = shape[axis] / blocks;
        let (inputs, view, sides) = match layout {
            MuonLayout::Stacked => {
                let (inputs, stack) = (shape[axis - 1], shape[..axis - 1].iter().product());
                (inputs, [stack, inputs, blocks, outputs], [inputs, outputs])
            }
            _ => (
                before * after,
                [1, before, shape[axis], after],
                [outputs, before * after],
            ),
        };
        let (inputs, outputs) = (inputs as f64, outputs as f64);
        let square = match self.scaling {
            MuonScaling::MatchAdamw => 0.04 * inputs.max(outputs),
            MuonScaling::Original => (outputs / inputs).max(1.0),
            MuonScaling::Burn => (inputs / outputs).max(1.0),
        };
        Ok((Cut { view, sides }, square.sqrt()))
    }

    fn for_each_matrix(&self, rank: usize) -> Option<Self> {
        let is_cut = self.split > 1 || (rank > 2 && self.layout == MuonLayout::Stacked);
        is_cut.then(|| Self {
            momentum: 0.0,
            min_norm: self.least_norm(),
            layout: MuonLayout::Kernel,
            split: 1,
            ..*self
        })
    }

    fn transform(&self) -> impl MatrixEquation {
        NewtonSchulz {
            polynomial: self.polynomial,
            iterations: self.iterations,
        }
    }

    fn descent(&self) -> impl Method {
        PerElement(SgdRule {
            momentum: 0.0,
            ..self.sgd()
        })
    }

    fn for_vectors(&self) -> (impl Method + 'static, f64) {
        let adam = AdamRule {
            beta_1: self.beta_1,
            beta_2: self.beta_2,
            epsilon: self.epsilon,
            amsgrad: false,
        };
        (PerElement(adam), self.adam_lr_multiplier)
    }

    fn momentum(&self) -> f64 {
        self.momentum
    }
}
