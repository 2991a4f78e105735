//! The executor for any device: the rule as Burn tensor operations, which Burn can fuse.

mod evaluate;
mod fence;
mod residue;
mod trace;

use burn::backend::{DispatchTensor, TensorMetadata};

use super::{Operands, Update, cast, largest, working_type};
use crate::rule::{Real, Rule};
use crate::state::RESIDUE;
use fence::fence;
use trace::{Node, Trace};

pub(super) fn run<R: Rule<N>, const N: usize>(
    update: &Update<R, N>,
    operands: Operands<'_>,
) -> DispatchTensor {
    let trace = Trace::new(largest(operands.param.dtype()));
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
    let x = match residue {
        Some(residue) => residue::joined(param, residue),
        None => param,
    };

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
    let (rounded, residue) = residue::split(x, stored);
    state[RESIDUE] = Some(residue);
    rounded
}

/// `grad` in its working type, scaled down to the norm `limit` if it is above.
pub(super) fn clip(grad: DispatchTensor, limit: f64) -> DispatchTensor {
    let dtype = working_type(grad.dtype());
    let trace = Trace::new(largest(dtype));
    let g = trace.input();
    let norm = g.norm();
    // Two factors, because their product may underflow.
    let (one, whole) = (norm.scale * 0.0 + 1.0, norm.length / norm.scale);
    let [first, second] = [norm.scale, one * limit / norm.length]
        .map(|factor| one.replaced_where_above(whole, limit.min(g.largest()), factor));
    let clipped = (g * first * second).id();
    let inputs = vec![Some(cast(grad, dtype))];
    evaluate::evaluate(&trace.into_nodes(), inputs, &[clipped]).remove(0)
}
