//! Plays a trace back on tensors.

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};

use super::reduce;
use crate::executor::trace::{Binary, Node, Unary};
use crate::rule::largest_scale;
use crate::state::{largest, mask_type};

/// Returns the values of the nodes `wanted`, in the shape of the first input. `inputs` holds those
/// of the first nodes.
pub(super) fn evaluate(
    nodes: &[Node],
    inputs: Vec<Option<DispatchTensor>>,
    wanted: &[usize],
) -> Vec<DispatchTensor> {
    let first = inputs[0].as_ref().expect("the first input is always there");
    let (shape, device, dtype) = (first.shape(), first.device(), first.dtype());
    let mut values = Values {
        tensors: inputs,
        uses_left: count_uses(nodes, wanted),
    };
    values.tensors.resize(nodes.len(), None);
    for (id, node) in nodes.iter().enumerate() {
        values.tensors[id] = Some(match *node {
            _ if values.uses_left[id] == 0 => continue,
            Node::Input => continue,
            Node::Constant(value) => {
                Dispatch::float_full(shape.clone(), value.into(), &device, dtype.into())
            }
            Node::Unary(op, a) => unary(op, values.take(a)),
            Node::Binary(op, a, b) => binary(op, values.take(a), values.take(b)),
            Node::IfAbove(operands, bound) => {
                let [mut test, then, otherwise] = operands.map(|id| values.take(id));
                // A test on a norm has one element, and NdArray does not broadcast a mask.
                if test.shape() != shape && (then.shape() == shape || otherwise.shape() == shape) {
                    test = Dispatch::float_expand(test, shape.clone());
                }
                Dispatch::float_mask_where(then, at_most(test, bound), otherwise)
            }
        });
    }
    // What depends on norms alone has one element.
    let whole = |tensor: DispatchTensor| match tensor.shape() == shape {
        true => tensor,
        false => Dispatch::float_expand(tensor, shape.clone()),
    };
    wanted.iter().map(|&id| whole(values.take(id))).collect()
}

struct Values {
    tensors: Vec<Option<DispatchTensor>>,
    uses_left: Vec<usize>,
}

impl Values {
    /// Gives the tensor away at its last use, and a handle to it before that.
    fn take(&mut self, id: usize) -> DispatchTensor {
        self.uses_left[id] -= 1;
        let tensor = match self.uses_left[id] {
            0 => self.tensors[id].take(),
            _ => self.tensors[id].clone(),
        };
        tensor.expect("a rule must not read a slot that its `uses` says it does not need")
    }
}

/// A node that nothing wanted depends on has none.
fn count_uses(nodes: &[Node], wanted: &[usize]) -> Vec<usize> {
    let mut uses = vec![0; nodes.len()];
    wanted.iter().for_each(|&id| uses[id] += 1);
    for (id, node) in nodes.iter().enumerate().rev() {
        let operands: &[usize] = match *node {
            _ if uses[id] == 0 => &[],
            Node::Input | Node::Constant(_) => &[],
            Node::Unary(_, a) => &[a],
            Node::Binary(_, a, b) => &[a, b],
            Node::IfAbove(ref operands, _) => operands,
        };
        operands.iter().for_each(|&id| uses[id] += 1);
    }
    uses
}

fn unary(op: Unary, a: DispatchTensor) -> DispatchTensor {
    match op {
        Unary::Sqrt => Dispatch::float_sqrt(a),
        Unary::Abs => Dispatch::float_abs(a),
        // Burn's own sign turns a NaN into a number.
        Unary::Sign => {
            let above = above(a.clone(), 0.0);
            let below = Dispatch::float_lower_elem(a.clone(), 0.0.into(), mask_type(&a));
            let raised = Dispatch::float_mask_fill(a, above, 1.0.into());
            Dispatch::float_mask_fill(raised, below, (-1.0).into())
        }
        Unary::FinitePart => {
            let infinite = is_infinite(a.clone());
            Dispatch::float_mask_fill(a, infinite, 0.0.into())
        }
        Unary::NormScale => {
            let bound = largest_scale(largest(a.dtype()));
            let magnitude = reduced(a, Dispatch::float_max_abs);
            Dispatch::float_recip(unary(Unary::Clamp(bound.recip(), bound), magnitude))
        }
        Unary::Clamp(low, high) => Dispatch::float_clamp(a, low.into(), high.into()),
        Unary::AddConstant(constant) => Dispatch::float_add_scalar(a, constant.into()),
        Unary::MulConstant(constant) => Dispatch::float_mul_scalar(a, constant.into()),
    }
}

fn binary(op: Binary, a: DispatchTensor, b: DispatchTensor) -> DispatchTensor {
    match op {
        Binary::Add => Dispatch::float_add(a, b),
        Binary::Sub => Dispatch::float_sub(a, b),
        Binary::Mul => Dispatch::float_mul(a, b),
        Binary::Div => Dispatch::float_div(a, b),
        Binary::Max => {
            let smaller = Dispatch::float_lower(a.clone(), b.clone(), mask_type(&a));
            Dispatch::float_mask_where(a, smaller, b)
        }
        Binary::WherePositive => Dispatch::float_mask_fill(a, at_most(b, 0.0), 0.0.into()),
        Binary::NormLength => {
            let scaled = Dispatch::float_mul(a, b);
            Dispatch::float_sqrt(reduced(
                Dispatch::float_mul(scaled.clone(), scaled),
                reduce::sum,
            ))
        }
    }
}

/// The result stays on the device, in a shape that broadcasts.
fn reduced(a: DispatchTensor, reduce: fn(DispatchTensor) -> DispatchTensor) -> DispatchTensor {
    let ones = vec![1; a.rank()];
    Dispatch::float_reshape(reduce(a), ones.into())
}

fn above(a: DispatchTensor, bound: f64) -> DispatchTensor {
    let mask_type = mask_type(&a);
    Dispatch::float_greater_elem(a, bound.into(), mask_type)
}

fn at_most(a: DispatchTensor, bound: f64) -> DispatchTensor {
    let mask_type = mask_type(&a);
    Dispatch::float_lower_equal_elem(a, bound.into(), mask_type)
}

pub(super) fn is_infinite(a: DispatchTensor) -> DispatchTensor {
    let largest = largest(a.dtype());
    above(Dispatch::float_abs(a), largest)
}
