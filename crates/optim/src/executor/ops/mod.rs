//! The executor for any device: the rule as Burn tensor operations, which Burn can fuse.

mod evaluate;
mod fence;
mod trace;

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};

use super::{Operands, Update, cast, working_type};
use crate::rule::Rule;
use crate::state::RESIDUE;
use fence::fence;
use trace::{Node, Trace};

pub(super) fn run<R: Rule<N>, const N: usize>(
    update: &Update<R, N>,
    operands: Operands<'_>,
) -> DispatchTensor {
    let trace = Trace::default();
    let (x, g) = (trace.input(), trace.input());
    let mut state = std::array::from_fn(|_| trace.input());
    let x = update.apply(x, g, &mut state).id();
    let state = state.map(|value| value.id());
    fence(&operands.param);
    let param = run_traced(&trace.into_nodes(), x, &state, operands);
    fence(&param);
    param
}

/// The first nodes are the inputs: the parameter, the gradient, then each slot.
fn run_traced(
    nodes: &[Node],
    new_param: usize,
    new_state: &[usize],
    Operands { param, grad, state }: Operands<'_>,
) -> DispatchTensor {
    #[cfg(all(test, feature = "flex"))]
    crate::tests::probe::note(crate::tests::probe::Executor::TensorOps);

    let stored = param.dtype();
    let working = working_type(stored);
    let residue = state[RESIDUE].take();
    let carries_residue = residue.is_some();
    let mut x = cast(param, working);
    if let Some(residue) = residue {
        x = Dispatch::float_add(x, residue);
    }

    let used: Vec<usize> = (0..RESIDUE).filter(|&i| state[i].is_some()).collect();
    let mut inputs = vec![Some(x), Some(cast(grad, working))];
    inputs.extend(state[..new_state.len()].iter_mut().map(Option::take));
    let mut wanted: Vec<usize> = used.iter().map(|&slot| new_state[slot]).collect();
    wanted.push(new_param);

    let mut outputs = evaluate::evaluate(nodes, inputs, &wanted);
    let x = outputs.pop().expect("the parameter is the last output");
    for (slot, tensor) in used.into_iter().zip(outputs) {
        state[slot] = Some(tensor);
    }
    if !carries_residue {
        return x;
    }
    let rounded = cast(x.clone(), stored);
    state[RESIDUE] = Some(Dispatch::float_sub(x, cast(rounded.clone(), working)));
    rounded
}
