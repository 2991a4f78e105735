//! SIMD registers as the numbers that rules compute with.

use std::cell::Cell;
use std::ops::{Add, Div, Mul, Sub};

use bytemuck::{Pod, Zeroable};

use super::register::Register;
use crate::rule::{MAX_NORMS, Norm, Primitives, Real, derived_operators};

/// Answers what a rule asks about more than its own lanes. Where it asks nothing, this compiles to
/// nothing.
///
/// For norms it notes the `measured` values. One pass over the tensor adds those up, and the next has
/// the answers.
pub(crate) struct Context<L> {
    answers: [Norm<f64>; MAX_NORMS],
    calls: Cell<usize>,
    pub measured: [Cell<L>; MAX_NORMS],
    /// Whether it assumes that no value is extreme, so that the rule has no branch for those.
    is_speculative: bool,
    /// Whether that was wrong, and the result must be thrown away.
    pub is_mispredicted: Cell<bool>,
}

impl<L: Pod> Context<L> {
    #[inline(always)]
    pub fn new(answers: [Norm<f64>; MAX_NORMS], is_speculative: bool) -> Self {
        Self {
            answers,
            calls: Cell::new(0),
            measured: Zeroable::zeroed(),
            is_speculative,
            is_mispredicted: Cell::new(false),
        }
    }

    #[inline(always)]
    fn norm_of(&self, lanes: L) -> Norm<f64> {
        let call = self.calls.replace(self.calls.get() + 1);
        self.measured[call].set(lanes);
        self.answers[call]
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Vector<'a, R: Register> {
    pub register: R,
    pub context: &'a Context<R::Lanes>,
}

impl<R: Register> Vector<'_, R> {
    #[inline(always)]
    fn with(self, register: R) -> Self {
        Self { register, ..self }
    }

    #[inline(always)]
    fn if_below(self, other: Self, then: Self, otherwise: Self) -> Self {
        self.with(
            self.register
                .if_below(other.register, then.register, otherwise.register),
        )
    }

    /// The lanes, with subnormal ones as zero. An average that decays among the subnormals never
    /// leaves them, and many processors are a hundred times slower there.
    #[inline(always)]
    pub fn flushed(self) -> R::Lanes {
        let register = self.register;
        (register.unless_below(register.abs(), register.splat(R::LEAST_NORMAL))).lanes()
    }
}

impl<R: Register> Real for Vector<'_, R> {
    #[inline(always)]
    fn constant(self, value: f64) -> Self {
        self.with(self.register.splat(value))
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        self.with(self.register.sqrt())
    }

    #[inline(always)]
    fn abs(self) -> Self {
        self.with(self.register.abs())
    }

    // Not the processor's own maximum, whose answer to a NaN differs by architecture.
    #[inline(always)]
    fn max(self, other: Self) -> Self {
        self.if_below(other, other, self)
    }

    #[inline(always)]
    fn sign(self) -> Self {
        let zero = self.constant(0.0);
        self.if_below(
            zero,
            self.constant(-1.0),
            zero.if_below(self, self.constant(1.0), self),
        )
    }

    #[inline(always)]
    fn clamp(self, low: f64, high: f64) -> Self {
        let (raised, high) = (self.max(self.constant(low)), self.constant(high));
        high.if_below(raised, high, raised)
    }
}

impl<R: Register> Primitives for Vector<'_, R> {
    #[inline(always)]
    fn if_above(self, bound: f64, then: Self, otherwise: Self) -> Self {
        let bound = self.register.splat(bound);
        self.with(
            self.register
                .if_at_most(bound, otherwise.register, then.register),
        )
    }

    #[inline(always)]
    fn where_positive(self, test: Self) -> Self {
        test.if_positive(self, self.constant(0.0))
    }

    #[inline(always)]
    fn finite_part(self) -> Self {
        let register = self.register;
        self.with(register.unless_below(register.splat(R::LARGEST), register.abs()))
    }

    #[inline(always)]
    fn norm_in_parts(self) -> Norm<Self> {
        let Norm { scale, length } = self.context.norm_of(self.register.lanes());
        Norm {
            scale: self.constant(scale),
            length: self.constant(length),
        }
    }

    #[inline(always)]
    fn largest(self) -> f64 {
        R::LARGEST
    }

    #[inline(always)]
    fn may_exceed(self, bound: f64) -> bool {
        let any = self
            .register
            .splat(bound)
            .is_ever_below(self.register.abs());
        if self.context.is_speculative {
            self.context
                .is_mispredicted
                .set(self.context.is_mispredicted.get() | any);
            return false;
        }
        if any {
            std::hint::cold_path();
        }
        any
    }
}

macro_rules! operators {
    ($($op:ident::$method:ident $(or $constant:ty)?),*) => {$(
        impl<R: Register> $op for Vector<'_, R> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.with(self.register.$method(other.register))
            }
        }

        $(impl<R: Register> $op<$constant> for Vector<'_, R> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, constant: $constant) -> Self {
                self.with(self.register.$method(self.register.splat(constant)))
            }
        })?
    )*};
}

operators!(Add::add or f64, Sub::sub, Mul::mul or f64, Div::div);
derived_operators!([R: Register] Vector<'_, R>);
