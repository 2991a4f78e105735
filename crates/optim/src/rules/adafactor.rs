use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::{Device, Shape};
use serde::{Deserialize, Serialize};

use super::declare::optimizer;
use crate::adapter::{ConvWeight, Method, PerElement};
use crate::executor::{Executor, Factoring, Operands, Regularizers};
use crate::rule::{Decay, MAX_SLOTS, Real, Robust, Rule, Slot, Step};
use crate::state::{Extent, StateSpec, TensorState, cast, working_type};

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

#[derive(Clone, Copy)]
pub(crate) struct Sizes {
    lr: f64,
    /// min(η, 1/√t)/η
    damping: f64,
    beta: f64,
    /// From a norm to a root mean square.
    to_rms: f64,
    decay: Decay,
    /// If so, the gradient comes as u.
    is_factored: bool,
}

impl Rule<2> for AdafactorRule {
    const KIND: &str = "adafactor";
    const SLOTS: [Slot; 2] = [
        Slot::exact("mean_square"),
        Slot::exact("column_mean_square"),
    ];
    const TAKES_NORMS: bool = true;
    const DECAYS_ITSELF: bool = true;
    const USUAL_SLOTS: usize = 0;

    type Coefficients = Sizes;

    fn uses(&self) -> [bool; 2] {
        [true, false]
    }

    fn coefficients(&self, step: &mut Step) -> Sizes {
        let t = step.t as f64;
        Sizes {
            lr: step.lr,
            damping: if self.relative_step {
                (step.lr * t.sqrt()).max(1.0).recip()
            } else {
                1.0
            },
            beta: 1.0 - t.powf(self.decay_rate),
            to_rms: (step.elements as f64).sqrt().recip(),
            decay: step.decay,
            is_factored: step.rank >= 2,
        }
    }

    #[inline(always)]
    fn update<T: Real>(&self, k: Sizes, x: T, mut u: T, [v, _]: &mut [T; 2]) -> T {
        if !k.is_factored {
            let g = u.squarable(1.0);
            *v = v.averaged_with(g * g + self.epsilon_1, k.beta);
            u = g / v.sqrt();
        }
        // Each factor is the same in every element.
        let of_u = u.norm_in_parts();
        let excess = (of_u.length * (k.to_rms / self.clip_threshold)).max(of_u.scale);
        let mut size = of_u.scale * k.damping / excess;
        if self.scale_parameter {
            let of_x = x.finite_part().norm_in_parts();
            let rms = of_x.length * k.to_rms / of_x.scale;
            size = size * rms.clamp(self.epsilon_2, x.largest());
        }
        k.decay.added_to(u * size, x) * -k.lr
    }
}

struct Factored(AdafactorRule);

impl Method for Factored {
    fn slots(&self, shape: &Shape) -> [Extent; MAX_SLOTS] {
        let mut slots = PerElement(self.0).slots(shape);
        if shape.len() >= 2 {
            [slots[1], slots[0]] = self.0.factored_axes.of(shape).map(Extent::MeanAlong);
        }
        slots
    }

    /// Takes the means of R·C / mean R along the other axes.
    fn convert(&self, state: &mut TensorState, spec: &StateSpec, _: &Device) -> Result<(), String> {
        let [Some(rows), Some(columns), ..] = &mut state.tensors else {
            return Ok(());
        };
        let shape = &spec.shape;
        let is_kept_along = |[a, b]: [usize; 2]| {
            [(&*rows, b), (&*columns, a)]
                .into_iter()
                .all(|(kept, axis)| {
                    let mut line = shape.clone();
                    line[axis] = 1;
                    kept.shape() == line
                })
        };
        if shape.len() < 3 || is_kept_along(self.0.factored_axes.of(shape)) {
            return Ok(());
        }
        let mut pairs = (0..shape.len()).flat_map(|b| (0..b).map(move |a| [a, b]));
        if let Some([old, _]) = pairs.find(|&axes| is_kept_along(axes)) {
            let mean = Dispatch::float_mean_dim(rows.clone(), old);
            let full =
                Dispatch::float_mul(Dispatch::float_div(rows.clone(), mean), columns.clone());
            let along = |axis| Dispatch::float_mean_dim(full.clone(), axis);
            [*columns, *rows] = self.0.factored_axes.of(shape).map(along);
        }
        Ok(())
    }

    fn run(
        &self,
        executor: Executor,
        step: &mut Step,
        mut regularizers: Regularizers,
        operands: Operands<'_>,
    ) -> DispatchTensor {
        let rule = self.0;
        if step.rank < 2 {
            return PerElement(rule).run(executor, step, regularizers, operands);
        }
        let mut operands = operands.with_coupled_decay(executor, &mut regularizers);
        let stored = operands.param.dtype();
        if operands.grad.dtype() != stored {
            operands.grad = cast(operands.grad, working_type(stored));
        }
        let statistics = Statistics {
            beta: rule.coefficients(step).beta,
            epsilon: rule.epsilon_1,
        };
        let averages = [0, 1].map(|slot| operands.state[slot].take().expect("a matrix has both"));
        let axes = rule.factored_axes.of(&operands.param.shape());
        let (operands, averages) = executor.factored(
            &statistics,
            operands,
            axes,
            regularizers.grad_factor,
            averages,
        );
        regularizers.grad_factor = 1.0;

        let state = operands.state;
        let param =
            PerElement(rule).run(executor, step, regularizers, Operands { state, ..operands });
        [state[0], state[1]] = averages.map(Some);
        param
    }
}

struct Statistics {
    beta: f64,
    epsilon: f64,
}

impl Factoring for Statistics {
    fn averaged<T: Real>(&self, average: T, mean_square: T) -> T {
        average.averaged_with(mean_square + self.epsilon, self.beta)
    }

    fn of_row<T: Real>(&self, average: T, mean_of_rows: T, factor: f64) -> T {
        // Two roots, because the quotient under a single one can overflow.
        mean_of_rows.sqrt() * factor / average.sqrt()
    }

    fn of_column<T: Real>(&self, average: T) -> T {
        average.constant(1.0) / average.sqrt()
    }
}
