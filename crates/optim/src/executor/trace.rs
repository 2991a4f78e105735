//! Records a rule's arithmetic instead of doing it.
//!
//! Rules treat values as `Copy`, and tensors are not. With the whole equation known, each tensor
//! can be given away at its last use, so that Burn may reuse its buffer or never write it at all.

use std::cell::RefCell;
use std::ops::{Add, Div, Mul, Sub};

use burn::tensor::DType;

use crate::rule::{Norm, Primitives, Real, derived_operators};
use crate::state::largest;

/// One operation, with constants of the type `C`. Operands are the indices of earlier nodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Node<C = f64> {
    Input,
    Constant(C),
    Unary(Unary<C>, usize),
    Binary(Binary, usize, usize),
    /// The third where the first is at most the bound, else the second.
    IfAbove([usize; 3], C),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Unary<C = f64> {
    Sqrt,
    Abs,
    Sign,
    FinitePart,
    /// The scale of a [`Norm`].
    NormScale,
    Clamp(C, C),
    AddConstant(C),
    MulConstant(C),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    Max,
    WherePositive,
    /// The norm of the first times the second, which is its scale.
    NormLength,
}

impl Node {
    /// With something else in the place of each constant.
    pub fn map<C>(self, mut of: impl FnMut(f64) -> C) -> Node<C> {
        match self {
            Self::Input => Node::Input,
            Self::Constant(value) => Node::Constant(of(value)),
            Self::Binary(op, a, b) => Node::Binary(op, a, b),
            Self::IfAbove(operands, bound) => Node::IfAbove(operands, of(bound)),
            Self::Unary(op, a) => {
                let op = match op {
                    Unary::Sqrt => Unary::Sqrt,
                    Unary::Abs => Unary::Abs,
                    Unary::Sign => Unary::Sign,
                    Unary::FinitePart => Unary::FinitePart,
                    Unary::NormScale => Unary::NormScale,
                    Unary::Clamp(low, high) => Unary::Clamp(of(low), of(high)),
                    Unary::AddConstant(value) => Unary::AddConstant(of(value)),
                    Unary::MulConstant(value) => Unary::MulConstant(of(value)),
                };
                Node::Unary(op, a)
            }
        }
    }
}

/// A function of some tensors, which are its first nodes.
pub(super) struct Equation {
    pub nodes: Vec<Node>,
    pub result: usize,
}

impl Equation {
    /// For arithmetic in the working type of `dtype`.
    pub fn new<const N: usize>(
        dtype: DType,
        of: impl FnOnce([Traced<'_>; N]) -> Traced<'_>,
    ) -> Self {
        let trace = Trace::new(largest(dtype));
        let result = of(std::array::from_fn(|_| trace.input())).id;
        let nodes = trace.into_nodes();
        Self { nodes, result }
    }
}

pub(super) struct Trace {
    nodes: RefCell<Vec<Node>>,
    largest: f64,
}

impl Trace {
    /// For arithmetic in a type whose largest number is `largest`.
    pub fn new(largest: f64) -> Self {
        Self {
            nodes: RefCell::default(),
            largest,
        }
    }

    pub fn input(&self) -> Traced<'_> {
        self.push(Node::Input)
    }

    pub fn into_nodes(self) -> Vec<Node> {
        self.nodes.into_inner()
    }

    // Otherwise it is compiled again for every operation of every rule.
    #[inline(never)]
    fn push(&self, node: Node) -> Traced<'_> {
        let mut nodes = self.nodes.borrow_mut();
        nodes.push(node);
        Traced {
            trace: self,
            id: nodes.len() - 1,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Traced<'a> {
    trace: &'a Trace,
    id: usize,
}

impl Traced<'_> {
    pub fn id(self) -> usize {
        self.id
    }

    fn unary(self, op: Unary) -> Self {
        self.trace.push(Node::Unary(op, self.id))
    }

    fn binary(self, op: Binary, other: Self) -> Self {
        self.trace.push(Node::Binary(op, self.id, other.id))
    }
}

macro_rules! operators {
    ($($op:ident::$method:ident $(or $with_constant:ident)?),*) => {$(
        impl $op for Traced<'_> {
            type Output = Self;

            fn $method(self, other: Self) -> Self {
                self.binary(Binary::$op, other)
            }
        }

        $(impl $op<f64> for Traced<'_> {
            type Output = Self;

            fn $method(self, constant: f64) -> Self {
                self.unary(Unary::$with_constant(constant))
            }
        })?
    )*};
}

operators!(Add::add or AddConstant, Sub::sub, Mul::mul or MulConstant, Div::div);
derived_operators!([] Traced<'_>);

impl Real for Traced<'_> {
    fn constant(self, value: f64) -> Self {
        self.trace.push(Node::Constant(value))
    }

    fn sqrt(self) -> Self {
        self.unary(Unary::Sqrt)
    }

    fn abs(self) -> Self {
        self.unary(Unary::Abs)
    }

    fn sign(self) -> Self {
        self.unary(Unary::Sign)
    }

    fn max(self, other: Self) -> Self {
        self.binary(Binary::Max, other)
    }

    fn clamp(self, low: f64, high: f64) -> Self {
        // Burn's own panics on bounds that are crossed or NaN. Rust's `min` and `max` ignore a NaN.
        let high = high.min(f64::INFINITY);
        self.unary(Unary::Clamp(low.max(f64::NEG_INFINITY).min(high), high))
    }
}

impl Primitives for Traced<'_> {
    fn if_above(self, bound: f64, then: Self, otherwise: Self) -> Self {
        let operands = [self.id, then.id, otherwise.id];
        self.trace.push(Node::IfAbove(operands, bound))
    }

    fn where_positive(self, test: Self) -> Self {
        self.binary(Binary::WherePositive, test)
    }

    fn finite_part(self) -> Self {
        self.unary(Unary::FinitePart)
    }

    fn norm_in_parts(self) -> Norm<Self> {
        let scale = self.unary(Unary::NormScale);
        let length = self.binary(Binary::NormLength, scale);
        Norm { scale, length }
    }

    fn largest(self) -> f64 {
        self.trace.largest
    }
}
