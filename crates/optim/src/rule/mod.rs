//! What an optimizer is: an equation over [`Real`] values, and the state that it keeps.

mod error;
mod operators;
pub(crate) mod range;
mod real;
pub(crate) mod robust;
mod slot;
mod step;

pub use error::OptimizerError;
pub(crate) use error::or_panic;
pub(crate) use operators::derived_operators;
pub use real::Real;
pub(crate) use real::{MAX_NORMS, Norm, Primitives};
pub(crate) use robust::{Robust, largest_scale};
pub(crate) use slot::Content;
pub use slot::Slot;
pub use step::{Decay, Step};
pub(crate) use step::{bias_correction, towards_zero};

/// The most state tensors that a rule may keep for one parameter.
pub(crate) const MAX_SLOTS: usize = 6;

/// The most numbers that a rule may keep beside them.
pub(crate) const MAX_SCALARS: usize = 4;

/// An optimizer's equation for one element, with `N` tensors of state: at most six.
///
/// [`RuleConfig`](crate::RuleConfig) makes an optimizer of it, which runs as a fused kernel on a CPU
/// and on a GPU, and has everything that the built-in ones have.
///
/// ```
/// use burn::{optim::Optimizer, prelude::*};
/// use descent_optim::{Real, Rule, RuleConfig, Slot, Step};
///
/// /// m ← β·m + (1 − β)·g, then x ← x − η·sign(m)
/// #[derive(Clone, Copy)]
/// struct Signum {
///     beta: f64,
/// }
///
/// impl Rule<1> for Signum {
///     const KIND: &str = "signum";
///     const SLOTS: [Slot; 1] = [Slot::signed("mean")];
///     type Coefficients = f64;
///
///     fn coefficients(&self, step: &mut Step) -> f64 {
///         step.lr
///     }
///
///     #[inline(always)]
///     fn update<T: Real>(&self, lr: f64, _x: T, g: T, [m]: &mut [T; 1]) -> T {
///         *m = m.averaged_with(g, self.beta);
///         m.sign() * -lr
///     }
/// }
///
/// let optimizer = RuleConfig::new(Signum { beta: 0.9 }).build();
/// let [x, g] = [1.0, 2.0].map(|v| Tensor::<1>::from_floats([v], &Device::default()));
/// let (x, _state) = optimizer.step(0.25, x, g, None);
/// assert_eq!(x.into_scalar::<f32>(), 0.75);
/// ```
///
/// A rule with too many slots or scalars does not compile:
///
/// ```compile_fail,E0080
/// # use descent_optim::{Real, Rule, RuleConfig, Slot, Step};
/// # #[derive(Clone, Copy)]
/// # struct Hoarder;
/// impl Rule<7> for Hoarder {
/// #   const KIND: &str = "hoarder";
/// #   const SLOTS: [Slot; 7] = [Slot::signed("a"); 7];
/// #   type Coefficients = ();
/// #   fn coefficients(&self, _: &mut Step) {}
/// #   fn update<T: Real>(&self, (): (), _: T, g: T, _: &mut [T; 7]) -> T { g }
///     // …
/// }
/// RuleConfig::new(Hoarder).init();
/// ```
pub trait Rule<const N: usize>: Copy + Send + Sync + 'static {
    /// The optimizer's name. Records hold it, and those of the slots and scalars, so keep them all
    /// as they are. A name is made of ASCII letters, digits and underscores.
    const KIND: &'static str;

    /// The state tensors. Each starts at zero, unless [`start`](Self::start) sets it.
    const SLOTS: [Slot; N];

    /// The names of up to four numbers that are kept between steps, in [`Step::scalars`].
    const SCALARS: &'static [&'static str] = &[];

    /// Set it if [`update`](Self::update) calls [`Real::norm`], which costs one more pass.
    const TAKES_NORMS: bool = false;

    /// Set it if the decoupled weight decay is part of the equation. It is then not applied before
    /// the update, but offered as [`Step::decay`].
    const DECAYS_ITSELF: bool = false;

    /// Set it to leave an element whose gradient is zero as it is, with its state and undecayed.
    const SPARSE: bool = false;

    /// How many of the first slots its default options keep. The kernel has a faster loop for just that.
    #[doc(hidden)]
    const USUAL_SLOTS: usize = N;

    /// Whether its weight decay is usually added to the gradient. That loop is for one kind of decay.
    #[doc(hidden)]
    const USUAL_DECAY_IS_COUPLED: bool = false;

    /// Everything that depends on the rate or the step's number.
    type Coefficients: Copy + Sync;

    /// Which of the slots these options need. The others take no memory, and reading one panics.
    fn uses(&self) -> [bool; N] {
        [true; N]
    }

    /// Whether these options work with [compact state](crate::StatePrecision), which rounds a slot by
    /// a percent or more. If not, that option is refused.
    fn tolerates_rounding(&self) -> bool {
        true
    }

    /// For each slot whose bias the rule [corrects](Step::bias_correction), its decay, and else 0. Rows that
    /// are [appended](crate::append_rows) then join the parameter's step count after 10 steps, not 2,000.
    fn corrected_decays(&self) -> [f64; N] {
        [0.0; N]
    }

    /// Checks the options, when the optimizer is built.
    fn check(&self) -> Result<(), OptimizerError> {
        Ok(())
    }

    /// Called once for each parameter and step, so that its arithmetic is in `f64`.
    fn coefficients(&self, step: &mut Step) -> Self::Coefficients;

    /// Sets the state before the first update, from the parameter `x` and its gradient `g`.
    #[inline(always)]
    #[allow(unused_variables)]
    fn start<T: Real>(&self, k: Self::Coefficients, x: T, g: T, state: &mut [T; N]) {}

    /// Updates the state, and returns what is **added** to the parameter `x`.
    ///
    /// For speed, mark it and what it calls `#[inline(always)]` and keep closures out of it, so that
    /// it is compiled with the kernel's instruction set. Branch on options only: a branch on a
    /// coefficient makes a GPU compile another kernel in the middle of a run.
    fn update<T: Real>(&self, k: Self::Coefficients, x: T, g: T, state: &mut [T; N]) -> T;

    /// The weights that [`averaged`](crate::averaged) returns, if they are not the parameter.
    #[allow(unused_variables)]
    fn for_evaluation<T: Real>(&self, x: T, state: &[T; N]) -> T {
        x
    }
}
