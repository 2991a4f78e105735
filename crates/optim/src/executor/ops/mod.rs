//! The executor for any device: the rule as Burn tensor operations, which Burn can fuse.
//!
//! It first traces the equation, so that it can hand each tensor to Burn at the tensor's last use, and Burn can reuse
//! the buffer.

mod evaluate;
mod matrix;
mod packing;
mod reduce;
mod residue;

use burn::backend::{DispatchTensor, TensorMetadata};

use super::Gradient;
use super::trace::{Equation, Trace, Traced};
use super::update::TracedUpdate;
use crate::rule::{Primitives, Real, Rule};
use crate::state::{Places, PlacesMut, RESIDUE, Stored, cast, largest, widened, working_type};
use evaluate::evaluate;
pub(super) use matrix::{mean_squares, times_factors, with_factors};
pub(super) use packing::{pack, unpack};
pub(super) use reduce::{norm, norms};
pub(crate) use residue::{joined, left_over};

/// Updates the state and returns the new parameter.
pub(super) fn run(
    update: &TracedUpdate,
    param: DispatchTensor,
    mut grad: Gradient,
    state: &mut PlacesMut<'_>,
) -> DispatchTensor {
    let (mut values, mut held) = (Places::default(), Vec::new());
    for (place, stored) in state.held_mut() {
        values[place] = match stored {
            Some(Stored::Packed(packed)) => Some(packing::unpack(packed, param.shape())),
            _ => stored.take().map(Stored::into_full),
        };
        held.push((place, stored));
    }
    let (stored, carries_residue) = (param.dtype(), values[RESIDUE].is_some());
    let is_packed = (held.iter()).any(|(place, stored)| *place == RESIDUE && stored.is_some());
    let x = residue::joined(param, values[RESIDUE].take(), is_packed);

    let updated = (held.iter().map(|(place, _)| *place)).filter(|place| *place != RESIDUE);
    grad.tensor = cast(grad.tensor, working_type(stored));
    let mut inputs = vec![Some(x), Some(times_factors(grad))];
    inputs.extend(values.iter_mut().map(Option::take));
    let mut wanted = Vec::from_iter(updated.clone().map(|place| update.places[place]));
    wanted.push(update.param);

    let mut outputs = evaluate(&update.nodes, inputs, &wanted);
    let mut param = outputs.pop().expect("the parameter is the last output");
    for (place, tensor) in updated.zip(outputs) {
        values[place] = Some(tensor);
    }
    if carries_residue {
        let residue;
        (param, residue) = residue::split(param, stored);
        values[RESIDUE] = Some(residue);
    }
    for (place, stored) in held {
        let tensor = values[place].take().expect("each place has a new value");
        match stored {
            Some(Stored::Packed(packed)) => packing::pack(tensor, packed),
            _ => *stored = Some(Stored::Full(tensor)),
        }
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
