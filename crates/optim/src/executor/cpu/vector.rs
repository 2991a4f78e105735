//! SIMD registers as the numbers that rules compute with.

use std::cell::Cell;
use std::ops::{Add, Div, Mul, Sub};

use bytemuck::{Pod, Zeroable, bytes_of};
use pulp::Simd;

use crate::rule::{MAX_NORMS, Norm, Primitives, Real, derived_operators};

pub(super) trait Vector<'a, S: Simd>: Real {
    /// The lanes as they lie in memory, at any alignment.
    type Lanes: Pod;

    fn new(simd: S, lanes: Self::Lanes, norms: &'a Norms<Self::Lanes>) -> Self;

    fn lanes(self) -> Self::Lanes;

    /// Turns subnormal lanes to zero. An average that decays among the subnormals never leaves
    /// them, and many processors are a hundred times slower there.
    fn flushed(self) -> Self;
}

/// Answers a rule's calls for norms, and notes what they were asked of. One pass over the tensor
/// adds those up, and the next has the answers. Where a rule asks for none, it compiles to nothing.
pub(super) struct Norms<L> {
    answers: [Norm<f64>; MAX_NORMS],
    calls: Cell<usize>,
    pub asked_of: [Cell<L>; MAX_NORMS],
}

impl<L: Pod> Norms<L> {
    #[inline(always)]
    pub fn new(answers: [Norm<f64>; MAX_NORMS]) -> Self {
        Self {
            answers,
            calls: Cell::new(0),
            asked_of: Zeroable::zeroed(),
        }
    }

    #[inline(always)]
    fn of(&self, lanes: L) -> Norm<f64> {
        let call = self.calls.replace(self.calls.get() + 1);
        self.asked_of[call].set(lanes);
        self.answers[call]
    }
}

macro_rules! vector {
    ($name:ident, $float:ident, $lanes:ident, $mask:ident) => { pastey::paste! {
        #[derive(Clone, Copy)]
        pub(super) struct $name<'a, S: Simd> {
            simd: S,
            lanes: S::$lanes,
            norms: &'a Norms<S::$lanes>,
        }

        impl<S: Simd> $name<'_, S> {
            #[inline(always)]
            fn with(self, lanes: S::$lanes) -> Self {
                Self { lanes, ..self }
            }

            #[inline(always)]
            fn below(self, other: Self) -> S::$mask {
                self.simd.[<less_than_ $lanes>](self.lanes, other.lanes)
            }

            #[inline(always)]
            fn replaced_where(self, mask: S::$mask, other: Self) -> Self {
                self.with(self.simd.[<select_ $lanes>](mask, other.lanes, self.lanes))
            }
        }

        impl<'a, S: Simd> Vector<'a, S> for $name<'a, S> {
            type Lanes = S::$lanes;

            #[inline(always)]
            fn new(simd: S, lanes: S::$lanes, norms: &'a Norms<S::$lanes>) -> Self {
                Self { simd, lanes, norms }
            }

            #[inline(always)]
            fn lanes(self) -> S::$lanes {
                self.lanes
            }

            #[inline(always)]
            fn flushed(self) -> Self {
                let subnormal = self.abs().below(self.constant($float::MIN_POSITIVE.into()));
                self.replaced_where(subnormal, self.constant(0.0))
            }
        }

        impl<S: Simd> Real for $name<'_, S> {
            #[inline(always)]
            fn constant(self, value: f64) -> Self {
                self.with(self.simd.[<splat_ $lanes>](value as $float))
            }

            #[inline(always)]
            fn sqrt(self) -> Self {
                self.with(self.simd.[<sqrt_ $lanes>](self.lanes))
            }

            // pulp's own is inlined only with link-time optimization.
            #[inline(always)]
            fn abs(self) -> Self {
                let all_but_the_sign = self.simd.[<splat_ $lanes>]($float::from_bits(!0 >> 1));
                self.with(self.simd.[<and_ $lanes>](self.lanes, all_but_the_sign))
            }

            // Not the processor's own maximum, whose answer to a NaN differs by architecture.
            #[inline(always)]
            fn max(self, other: Self) -> Self {
                self.replaced_where(self.below(other), other)
            }

            #[inline(always)]
            fn sign(self) -> Self {
                let zero = self.constant(0.0);
                let raised = self.replaced_where(zero.below(self), self.constant(1.0));
                raised.replaced_where(self.below(zero), self.constant(-1.0))
            }

            #[inline(always)]
            fn clamp(self, low: f64, high: f64) -> Self {
                let (low, high) = (self.constant(low), self.constant(high));
                self.max(low).replaced_where(high.below(self), high)
            }
        }

        impl<S: Simd> Primitives for $name<'_, S> {
            #[inline(always)]
            fn norm_in_parts(self) -> Norm<Self> {
                let Norm { scale, length } = self.norms.of(self.lanes);
                Norm { scale: self.constant(scale), length: self.constant(length) }
            }

            #[inline(always)]
            fn largest(self) -> f64 {
                $float::MAX.into()
            }

            #[inline(always)]
            fn may_exceed(self, bound: f64) -> bool {
                let above = self.constant(bound).below(self.abs());
                let any = bytes_of(&above) != bytes_of(&S::$mask::zeroed());
                if any {
                    std::hint::cold_path();
                }
                any
            }

            #[inline(always)]
            fn if_above(self, bound: f64, then: Self, otherwise: Self) -> Self {
                let bound = self.constant(bound).lanes;
                then.replaced_where(self.simd.[<less_than_or_equal_ $lanes>](self.lanes, bound), otherwise)
            }

            #[inline(always)]
            fn where_positive(self, test: Self) -> Self {
                test.if_positive(self, self.constant(0.0))
            }

            #[inline(always)]
            fn finite_part(self) -> Self {
                let infinite = self.constant(self.largest()).below(self.abs());
                self.replaced_where(infinite, self.constant(0.0))
            }
        }

        derived_operators!([S: Simd] $name<'_, S>);
        vector!($name: Add::add, Mul::mul);
        vector!($name, $lanes: Add::add, Sub::sub, Mul::mul, Div::div);
    }};
    ($name:ident, $lanes:ident: $($op:ident::$method:ident),*) => { pastey::paste! {$(
        impl<S: Simd> $op for $name<'_, S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.with(self.simd.[<$method _ $lanes>](self.lanes, other.lanes))
            }
        }
    )*}};
    ($name:ident: $($op:ident::$method:ident),*) => {$(
        impl<S: Simd> $op<f64> for $name<'_, S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, constant: f64) -> Self {
                self.$method(self.constant(constant))
            }
        }
    )*};
}

vector!(F32s, f32, f32s, m32s);
vector!(F64s, f64, f64s, m64s);
