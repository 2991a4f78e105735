//! One f32 as a number that shared equations compute with, in loops that the compiler vectorizes.

use std::ops::{Add, Div, Mul, Sub};

use crate::rule::{Norm, Primitives, Real, derived_operators};

/// Adding it rounds a number below 2²² to a whole one, which is then the low bits of the sum.
const ROUNDER: f32 = (3 << 22) as f32;

#[derive(Clone, Copy)]
pub(crate) struct Single(pub f32);

impl Single {
    /// The lowest byte of `word`. After a cast, the compiler would square it as a whole number, one
    /// byte at a time.
    #[inline(always)]
    pub fn from_byte(word: u32) -> Self {
        Self(f32::from_bits(ROUNDER.to_bits() | word & 0xff) - ROUNDER)
    }

    /// The nearest whole number, from 0 to 255. A cast would saturate, which does not vectorize as well.
    #[inline(always)]
    pub fn to_byte(self) -> u32 {
        (self.0 + ROUNDER).to_bits() & 0xff
    }
}

macro_rules! operators {
    ($($op:ident::$method:ident($other:ident: $type:ty) = $value:expr),*) => {$(
        impl $op<$type> for Single {
            type Output = Self;

            #[inline(always)]
            fn $method(self, $other: $type) -> Self {
                Self(self.0.$method($value))
            }
        }
    )*};
}

operators!(
    Add::add(other: Single) = other.0, Sub::sub(other: Single) = other.0,
    Mul::mul(other: Single) = other.0, Div::div(other: Single) = other.0,
    Add::add(constant: f64) = constant as f32, Mul::mul(constant: f64) = constant as f32
);
derived_operators!([] Single);

impl Real for Single {
    #[inline(always)]
    fn constant(self, value: f64) -> Self {
        Self(value as f32)
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        Self(self.0.sqrt())
    }

    #[inline(always)]
    fn abs(self) -> Self {
        Self(self.0.abs())
    }

    #[inline(always)]
    fn sign(self) -> Self {
        if self.0 == 0.0 {
            self
        } else {
            Self(self.0.signum())
        }
    }

    #[inline(always)]
    fn max(self, other: Self) -> Self {
        if self.0 < other.0 { other } else { self }
    }

    #[inline(always)]
    fn clamp(self, low: f64, high: f64) -> Self {
        Self(self.0.clamp(low as f32, high as f32))
    }
}

impl Primitives for Single {
    #[inline(always)]
    fn if_above(self, bound: f64, then: Self, otherwise: Self) -> Self {
        if self.0 <= bound as f32 {
            otherwise
        } else {
            then
        }
    }

    #[inline(always)]
    fn where_positive(self, test: Self) -> Self {
        test.if_positive(self, Self(0.0))
    }

    #[inline(always)]
    fn finite_part(self) -> Self {
        if self.0.is_infinite() {
            Self(0.0)
        } else {
            self
        }
    }

    fn norm_in_parts(self) -> Norm<Self> {
        Norm {
            scale: Self(1.0),
            length: self.abs(),
        }
    }

    #[inline(always)]
    fn largest(self) -> f64 {
        f32::MAX.into()
    }
}
