//! SIMD registers as the numbers that rules compute with.

use std::ops::{Add, Div, Mul, Sub};

use bytemuck::Pod;
use pulp::Simd;

use crate::rule::Real;

pub(super) trait Vector<S: Simd>: Real {
    /// The lanes as they lie in memory, at any alignment.
    type Lanes: Pod;

    fn new(simd: S, lanes: Self::Lanes) -> Self;

    fn lanes(self) -> Self::Lanes;

    /// Turns subnormal lanes to zero. An average that decays among the subnormals never leaves
    /// them, and many processors are a hundred times slower there.
    fn flushed(self) -> Self;
}

macro_rules! vector {
    ($name:ident, $float:ident) => { pastey::paste! {
        #[derive(Clone, Copy)]
        pub(super) struct $name<S: Simd>(S, S::[<$float s>]);

        impl<S: Simd> $name<S> {
            #[inline(always)]
            fn constant(self, value: f64) -> Self {
                Self(self.0, self.0.[<splat_ $float s>](value as $float))
            }

            #[inline(always)]
            fn replaced_where(self, mask: S::[<m $float:replace("f", "") s>], other: Self) -> Self {
                Self(self.0, self.0.[<select_ $float s>](mask, other.1, self.1))
            }
        }

        impl<S: Simd> Vector<S> for $name<S> {
            type Lanes = S::[<$float s>];

            #[inline(always)]
            fn new(simd: S, lanes: Self::Lanes) -> Self {
                Self(simd, lanes)
            }

            #[inline(always)]
            fn lanes(self) -> Self::Lanes {
                self.1
            }

            #[inline(always)]
            fn flushed(self) -> Self {
                let least = self.constant($float::MIN_POSITIVE.into());
                let subnormal = self.0.[<less_than_ $float s>](self.abs().1, least.1);
                self.replaced_where(subnormal, self.constant(0.0))
            }
        }

        impl<S: Simd> Real for $name<S> {
            #[inline(always)]
            fn sqrt(self) -> Self {
                Self(self.0, self.0.[<sqrt_ $float s>](self.1))
            }

            #[inline(always)]
            fn abs(self) -> Self {
                Self(self.0, self.0.[<abs_ $float s>](self.1))
            }

            // Not the processor's own maximum, whose answer to a NaN differs by architecture.
            #[inline(always)]
            fn max(self, other: Self) -> Self {
                self.replaced_where(self.0.[<less_than_ $float s>](self.1, other.1), other)
            }

            #[inline(always)]
            fn where_positive(self, test: Self) -> Self {
                let zero = self.constant(0.0);
                self.replaced_where(self.0.[<less_than_or_equal_ $float s>](test.1, zero.1), zero)
            }
        }

        vector!($name, $float: Add::add, Sub::sub, Mul::mul, Div::div);
    }};
    ($name:ident, $float:ident: $($op:ident::$method:ident),*) => { pastey::paste! {$(
        impl<S: Simd> $op for $name<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0, self.0.[<$method _ $float s>](self.1, other.1))
            }
        }

        impl<S: Simd> $op<f64> for $name<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, constant: f64) -> Self {
                self.$method(self.constant(constant))
            }
        }
    )*}};
}

vector!(F32s, f32);
vector!(F64s, f64);
