use burn::backend::DispatchTensor;
use burn::tensor::{Device, Shape};

use crate::executor::{self, Executor, Operands, Regularizers, Update};
use crate::rule::{MAX_SLOTS, OptimizerError, Rule, Step};
use crate::state::{Extent, Places, StateSpec, TensorState};

/// An optimizer's equations behind a pointer, so that its kernels are compiled once, and not for
/// each rank in each crate that uses it.
pub(crate) trait Method: Send + Sync {
    fn slots(&self, shape: &Shape) -> [Extent; MAX_SLOTS];

    /// See [`Rule::corrected_decays`].
    fn corrected_decays(&self, _shape: &Shape) -> [f64; MAX_SLOTS] {
        [0.0; MAX_SLOTS]
    }

    /// What its first slot is kept in multiples of, if that depends on its options.
    fn unit(&self) -> Option<f64> {
        None
    }

    /// Whether its options go with a parameter of this shape.
    fn check(&self, _shape: &Shape) -> Result<(), OptimizerError> {
        Ok(())
    }

    /// Converts state that this optimizer has kept in another form, under other options or groups.
    fn convert(
        &self,
        _state: &mut TensorState,
        _needs: &StateSpec,
        _device: &Device,
    ) -> Result<(), String> {
        Ok(())
    }

    /// Updates the state and returns the new parameter.
    fn run(
        &self,
        executor: Executor,
        step: &mut Step,
        regularizers: Regularizers,
        operands: Operands<'_>,
    ) -> DispatchTensor;

    fn for_evaluation(
        &self,
        param: DispatchTensor,
        _state: &dyn Fn() -> Places<DispatchTensor>,
    ) -> DispatchTensor {
        param
    }

    fn tolerates_rounding(&self) -> bool {
        true
    }

    /// What takes its place on a model's embeddings, if anything does.
    fn spared(&self) -> Option<Box<dyn Method>> {
        None
    }
}

pub(crate) struct PerElement<R, const N: usize>(pub R);

impl<R: Rule<N>, const N: usize> Method for PerElement<R, N> {
    fn slots(&self, _: &Shape) -> [Extent; MAX_SLOTS] {
        let uses = self.0.uses();
        std::array::from_fn(|slot| match uses.get(slot) {
            Some(true) => Extent::PerElement,
            _ => Extent::Unused,
        })
    }

    fn corrected_decays(&self, _: &Shape) -> [f64; MAX_SLOTS] {
        let decays = self.0.corrected_decays();
        std::array::from_fn(|slot| decays.get(slot).copied().unwrap_or(0.0))
    }

    fn run(
        &self,
        executor: Executor,
        step: &mut Step,
        regularizers: Regularizers,
        operands: Operands<'_>,
    ) -> DispatchTensor {
        executor.run(&Update::new(self.0, step, regularizers), operands)
    }

    fn for_evaluation(
        &self,
        param: DispatchTensor,
        state: &dyn Fn() -> Places<DispatchTensor>,
    ) -> DispatchTensor {
        executor::for_evaluation(&self.0, param, state)
    }

    fn tolerates_rounding(&self) -> bool {
        self.0.tolerates_rounding()
    }
}
