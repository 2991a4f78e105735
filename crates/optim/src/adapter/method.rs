use burn::backend::DispatchTensor;
use burn::tensor::Shape;

use crate::executor::{self, Around, Executor, Operands, Update};
use crate::rule::{MAX_SLOTS, Rule, Step};
use crate::state::{Extent, Places};

/// An optimizer's equations behind a pointer, so that its kernels are compiled once, and not for
/// each rank in each crate that uses it.
pub(crate) trait Method: Send + Sync {
    fn slots(&self, shape: &Shape) -> [Extent; MAX_SLOTS];

    /// Updates the state and returns the new parameter.
    fn run(
        &self,
        executor: Executor,
        step: &mut Step,
        around: Around,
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

    fn run(
        &self,
        executor: Executor,
        step: &mut Step,
        around: Around,
        operands: Operands<'_>,
    ) -> DispatchTensor {
        executor.run(&Update::new(self.0, step, around), operands)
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
