//! The executor for any device: the rule as Burn tensor operations, which Burn can fuse.

mod evaluate;
mod fence;
mod matrix;
mod packing;
mod reduce;
mod residue;

use burn::backend::{DispatchTensor, TensorMetadata};

use super::Operands;
use super::trace::{Equation, Node, Trace, Traced};
use super::update::TracedUpdate;
use crate::rule::{Primitives, Real, Rule};
use crate::state::{PLACES, Places, RESIDUE, cast, largest, widened, working_type};
use evaluate::evaluate;
pub(super) use fence::fence;
pub(super) use matrix::{factored, mean_squares};
pub(crate) use packing::CODEC;
pub(super) use reduce::norm;

pub(super) fn run(update: &TracedUpdate, operands: Operands<'_>) -> DispatchTensor {
    let nodes = &update.nodes;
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
        grad = factored(grad, factors);
    }
    let mut inputs = vec![Some(x), Some(grad)];
    inputs.extend(state.iter_mut().map(Option::take));
    let mut wanted: Vec<usize> = used.iter().map(|&place| update.places[place]).collect();
    wanted.push(update.param);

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

/// An `equation` of the exact parameter and of the gradient.
pub(super) fn of_param_and_grad(
    equation: &Equation,
    param: DispatchTensor,
    residue: Option<DispatchTensor>,
    grad: DispatchTensor,
) -> DispatchTensor {
    let grad = cast(grad, working_type(param.dtype()));
    applied(equation, [residue::joined(param, residue, false), grad])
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
    let weights = Equation::new(stored, |[x, mean]| x.abs().if_above(x.largest(), x, mean));
    cast(applied(&weights, [param, average]), stored)
}

pub(crate) fn clamped(param: DispatchTensor, [low, high]: [f64; 2]) -> DispatchTensor {
    let stored = param.dtype();
    cast(mapped(param, |x| x.clamp(low, high)), stored)
}

/// The result is in the working type.
pub(super) fn applied<const N: usize>(
    equation: &Equation,
    inputs: [DispatchTensor; N],
) -> DispatchTensor {
    let inputs = inputs.map(|tensor| Some(widened(tensor))).into();
    evaluate(&equation.nodes, inputs, &[equation.result]).remove(0)
}

/// An equation of one tensor, in its working type.
fn mapped(tensor: DispatchTensor, equation: impl Fn(Traced<'_>) -> Traced<'_>) -> DispatchTensor {
    applied(
        &Equation::new(tensor.dtype(), |[value]| equation(value)),
        [tensor],
    )
}
