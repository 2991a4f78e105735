//! Plays a trace back in a kernel.

use crate::executor::codes::{SIGN, Word};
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
        // Rules choose the order of their operations so that nothing overflows or is rounded away.
        let operand = |operand: usize| match regroups(node) {
            kind @ Some(_) if kind == regroups(&nodes[operand]) => values[operand].opaque(),
            _ => values[operand],
        };
        values.push(match *node {
            // The rule has been seen not to read what is not kept.
            Node::Input => input(id).unwrap_or(zero),
            Node::Constant(constant) => constants[constant],
            Node::Unary(op, a) => match (op, operand(a)) {
                (Unary::Sqrt, a) => a.root(),
                (Unary::Abs, a) => a.magnitude(),
                (Unary::Sign, a) => {
                    let sign = (zero.is_less(a.magnitude())).choose(a & a.splat(SIGN) | one, a);
                    a.is_nan().choose(a, sign)
                }
                (Unary::FinitePart, a) => a.is_infinite().choose(zero, a),
                (Unary::Clamp(low, high), a) => a
                    .is_nan()
                    .choose(a, clamp(a, constants[low], constants[high])),
                (Unary::AddConstant(constant), a) => a.plus(constants[constant]),
                (Unary::MulConstant(constant), a) => a.real_mul(constants[constant]),
                (Unary::NormScale, _) => norms.next().unwrap_or(one),
            },
            Node::Binary(op, a, b) => match (op, operand(a), operand(b)) {
                (Binary::Add, a, b) => a.plus(b),
                // A compiler would make x − x zero even where x is not finite.
                (Binary::Sub, a, b) => a.plus(b + block.hidden(SIGN)),
                (Binary::Mul, a, b) => a.real_mul(b),
                (Binary::Div, a, b) => a.real_div(b),
                (Binary::Max, a, b) => a
                    .abs()
                    .unsigned_max(b.abs())
                    .is_nan()
                    .choose(a, a.is_less(b).choose(b, a)),
                (Binary::WherePositive, a, test) => if_above(test, zero, a, zero),
                (Binary::NormLength, ..) => norms.next().unwrap_or(one),
            },
            Node::IfAbove([test, then, otherwise], bound) => if_above(
                values[test],
                constants[bound],
                values[then],
                values[otherwise],
            ),
        });
    }
    values
}

/// Fast math may regroup an operation with another of its kind.
#[derive(PartialEq)]
enum Regroups {
    Sums,
    Products,
}

fn regroups(node: &Node<usize>) -> Option<Regroups> {
    match node {
        Node::Unary(Unary::AddConstant(_), _) | Node::Binary(Binary::Add | Binary::Sub, ..) => {
            Some(Regroups::Sums)
        }
        Node::Unary(Unary::MulConstant(_) | Unary::Sqrt, _)
        | Node::Binary(Binary::Mul | Binary::Div, ..) => Some(Regroups::Products),
        _ => None,
    }
}

fn if_above<'a>(
    test: Value<'a>,
    bound: Value<'a>,
    then: Value<'a>,
    otherwise: Value<'a>,
) -> Value<'a> {
    test.is_nan()
        .choose(then, test.is_less_or_equal(bound).choose(otherwise, then))
}

/// Of a value that is no NaN.
pub(super) fn clamp<'a>(value: Value<'a>, low: Value<'a>, high: Value<'a>) -> Value<'a> {
    let raised = value.is_less(low).choose(low, value);
    high.is_less(raised).choose(high, raised)
}
