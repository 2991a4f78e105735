//! Plays a trace back in a kernel.

use crate::executor::codes::{SIGN, Word};
use crate::executor::gpu::program::MINUS_ONE;
use crate::executor::gpu::shader::{Block, Value};
use crate::executor::trace::{Binary, Node, Unary};

/// The value of every node. `norms` has the scale and the length of each norm in turn.
pub(super) fn evaluate<'a>(
    block: Block<'a>,
    nodes: &[Node<usize>],
    constants: &[Value<'a>],
    input: impl Fn(usize) -> Option<Value<'a>>,
    norms: impl IntoIterator<Item = Value<'a>>,
) -> Vec<Value<'a>> {
    let (mut values, mut norms): (Vec<Value<'a>>, _) = (Vec::new(), norms.into_iter());
    let (zero, one) = (block.real(0.0), block.real(1.0));
    for (id, node) in nodes.iter().enumerate() {
        values.push(match *node {
            // The rule has been seen not to read what is not kept.
            Node::Input => input(id).unwrap_or(zero),
            Node::Constant(constant) => constants[constant],
            Node::Unary(op, a) => match (op, values[a]) {
                (Unary::Sqrt, a) => a.root(),
                (Unary::Abs, a) => a.magnitude(),
                (Unary::Sign, a) => zero
                    .is_less(a.magnitude())
                    .choose(a & a.splat(SIGN) | one, a),
                (Unary::FinitePart, a) => a.abs().is(block.real(f32::INFINITY)).choose(zero, a),
                (Unary::Clamp(low, high), a) => clamp(a, constants[low], constants[high]),
                (Unary::AddConstant(constant), a) => a.plus(constants[constant]),
                (Unary::MulConstant(constant), a) => a.real_mul(constants[constant]),
                (Unary::NormScale, _) => norms.next().unwrap_or(one),
            },
            Node::Binary(op, a, b) => match (op, values[a], values[b]) {
                (Binary::Add, a, b) => a.plus(b),
                (Binary::Sub, a, b) => a.plus(b.real_mul(constants[MINUS_ONE])),
                (Binary::Mul, a, b) => a.real_mul(b),
                (Binary::Div, a, b) => a.real_div(b),
                (Binary::Max, a, b) => a.is_less(b).choose(b, a),
                (Binary::WherePositive, a, test) => test.is_less_or_equal(zero).choose(zero, a),
                (Binary::NormLength, ..) => norms.next().unwrap_or(one),
            },
            Node::IfAbove(operands, bound) => {
                let [test, then, otherwise] = operands.map(|id| values[id]);
                test.is_less_or_equal(constants[bound])
                    .choose(otherwise, then)
            }
        });
    }
    values
}

pub(super) fn clamp<'a>(value: Value<'a>, low: Value<'a>, high: Value<'a>) -> Value<'a> {
    let raised = value.is_less(low).choose(low, value);
    high.is_less(raised).choose(high, raised)
}
