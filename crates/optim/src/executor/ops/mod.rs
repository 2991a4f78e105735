//! The executor for any device: the rule as Burn tensor operations, which Burn can fuse.

mod evaluate;
mod fence;
mod matrix;
mod packing;
mod reduce;
mod residue;

use burn::backend::{DispatchTensor, TensorMetadata};

use super::trace::{Node, Trace, Traced};
use super::update::with_decay;
use super::{Around, Factor, Operands, Update};
use crate::rule::{Primitives, Real, Rule};
use crate::state::{AVERAGE, PLACES, Places, RESIDUE, cast, largest, widened, working_type};
use evaluate::evaluate;
pub(super) use fence::fence;
pub(super) use matrix::mean_squares;
pub(crate) use packing::CODEC;
pub(super) use reduce::norm;

pub(super) fn run<R: Rule<N>, const N: usize>(
    update: &Update<R, N>,
    operands: Operands<'_>,
) -> DispatchTensor {
    let trace = Trace::new(largest(operands.param.dtype()));
    let (x, g) = (trace.input(), trace.input());
    let mut places: [_; PLACES] = std::array::from_fn(|_| trace.input());
    let slots = places.first_chunk_mut().expect("every slot has a place");
    let x = update.apply(x, g, slots);
    places[AVERAGE] = update.averaged(places[AVERAGE], x);
    let (x, places) = (x.id(), places.map(Traced::id));
    run_traced(&trace.into_nodes(), x, places, operands)
}

/// The first nodes are the inputs: the parameter, the gradient, then each place.
fn run_traced(
    nodes: &[Node],
    new_param: usize,
    new_state: [usize; PLACES],
    operands: Operands<'_>,
) -> DispatchTensor {
    let Operands {
        param,
        grad,
        grad_factors,
        state,
        packed,
        is_fenced,
    } = operands;
    if is_fenced {
        let words = packed.iter().map(|tensor| &tensor.words);
        fence(&param, state.iter().flatten().chain(words).chain([&grad]));
    }
    for tensor in &*packed {
        state[tensor.place] = Some(packing::unpack(tensor.clone(), param.shape()));
    }
    let stored = param.dtype();
    let carries_residue = state[RESIDUE].is_some();
    let is_packed = packed.iter().any(|tensor| tensor.place == RESIDUE);
    let x = residue::joined(param, state[RESIDUE].take(), is_packed);

    let used: Vec<usize> = (0..PLACES).filter(|&i| state[i].is_some()).collect();
    let mut grad = cast(grad, working_type(stored));
    if let Some(factors) = grad_factors {
        grad = matrix::factored(grad, factors);
    }
    let mut inputs = vec![Some(x), Some(grad)];
    inputs.extend(state.iter_mut().map(Option::take));
    let mut wanted: Vec<usize> = used.iter().map(|&place| new_state[place]).collect();
    wanted.push(new_param);

    let mut outputs = evaluate(nodes, inputs, &wanted);
    let mut param = outputs.pop().expect("the parameter is the last output");
    for (place, tensor) in used.into_iter().zip(outputs) {
        state[place] = Some(tensor);
    }
    if carries_residue {
        let residue;
        (param, residue) = residue::split(param, stored);
        state[RESIDUE] = Some(residue);
    }
    for tensor in &mut *packed {
        packing::pack(
            state[tensor.place].take().expect("it was unpacked above"),
            tensor,
        );
    }
    if is_fenced {
        let words = packed.iter().map(|tensor| &tensor.words);
        fence(&param, state.iter().flatten().chain(words));
    } else {
        let operations = nodes.iter().filter(|node| !matches!(node, Node::Input));
        fence::make_room(&param, operations.count());
    }
    param
}

/// The gradient as an [`Update`] would hand it to its rule.
pub(super) fn with_coupled_decay(
    grad: DispatchTensor,
    param: &DispatchTensor,
    state: &Places<DispatchTensor>,
    around: Around,
) -> DispatchTensor {
    let trace = Trace::new(largest(param.dtype()));
    let (x, g) = (trace.input(), trace.input());
    let g = with_decay(
        Factor::new(around.grad_factor).applied_to(g),
        x,
        around.coupled_decay,
    )
    .id();
    let x = residue::joined(param.clone(), state[RESIDUE].clone(), false);
    let inputs = vec![Some(x), Some(cast(grad, working_type(param.dtype())))];
    evaluate(&trace.into_nodes(), inputs, &[g]).remove(0)
}

/// The weights that `rule` evaluates with. It asks for the `state` only if they are not the parameter.
pub(crate) fn for_evaluation<R: Rule<N>, const N: usize>(
    rule: &R,
    param: DispatchTensor,
    state: &dyn Fn() -> Places<DispatchTensor>,
) -> DispatchTensor {
    let stored = param.dtype();
    let trace = Trace::new(largest(stored));
    let x = trace.input();
    let weights = rule
        .for_evaluation(x, &std::array::from_fn(|_| trace.input()))
        .id();
    if weights == x.id() {
        return param;
    }
    let state = state();
    let mut inputs = vec![Some(residue::joined(param, state[RESIDUE].clone(), false))];
    inputs.extend_from_slice(&state[..N]);
    cast(
        evaluate(&trace.into_nodes(), inputs, &[weights]).remove(0),
        stored,
    )
}

/// The `average` of `param` in its type, but for the entries of `param` that are not finite.
pub(crate) fn averaged(param: DispatchTensor, average: DispatchTensor) -> DispatchTensor {
    let stored = param.dtype();
    let trace = Trace::new(largest(stored));
    let (x, mean) = (trace.input(), trace.input());
    let weights = x.abs().if_above(x.largest(), x, mean).id();
    let inputs = vec![Some(widened(param)), Some(average)];
    cast(
        evaluate(&trace.into_nodes(), inputs, &[weights]).remove(0),
        stored,
    )
}

/// `grad` in its working type, scaled down to the norm `limit` if it is above.
pub(super) fn clip(grad: DispatchTensor, limit: f64) -> DispatchTensor {
    mapped(grad, |g| {
        let norm = g.norm_in_parts();
        // Two factors, because their product may underflow.
        let (one, whole) = (norm.scale * 0.0 + 1.0, norm.length / norm.scale);
        let [first, second] = [norm.scale, one * limit / norm.length]
            .map(|factor| whole.if_above(limit.min(g.largest()), factor, one));
        g * first * second
    })
}

pub(super) fn scaled(tensor: DispatchTensor, factor: Factor) -> DispatchTensor {
    let stored = tensor.dtype();
    cast(mapped(tensor, |values| factor.applied_to(values)), stored)
}

/// An equation of one tensor, in its working type.
fn mapped(tensor: DispatchTensor, equation: impl Fn(Traced<'_>) -> Traced<'_>) -> DispatchTensor {
    let trace = Trace::new(largest(tensor.dtype()));
    let result = equation(trace.input()).id();
    evaluate(&trace.into_nodes(), vec![Some(widened(tensor))], &[result]).remove(0)
}
