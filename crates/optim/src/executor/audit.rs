//! Holds a rule to its contract before each step, by running it on values that know only where
//! they came from. For a rule that keeps the contract it compiles to a few instructions.

use std::cell::Cell;
use std::ops::{Add, Div, Mul, Sub};

use super::Update;
use crate::rule::{MAX_NORMS, Norm, Primitives, Real, Rule, derived_operators};
use crate::state::PlacesMut;

/// The norms that the update takes. Panics if it would give a wrong result.
pub(super) fn count_norms<R: Rule<N>, const N: usize>(
    update: &Update<R, N>,
    state: &PlacesMut<'_>,
) -> usize {
    let held: [bool; N] = std::array::from_fn(|slot| state.get(slot).is_some());
    let log = Log::default();
    let from = |sources| Origin { sources, log: &log };
    let mut state = std::array::from_fn(|slot| from(u32::from(!held[slot]) << slot));
    let mut result = update.apply(from(0), from(0), &mut state);
    for (value, _) in state.iter().zip(held).filter(|(_, held)| *held) {
        result = result + *value;
    }

    let (kind, norms) = (R::KIND, log.norms.get());
    if let Some(slot) = R::SLOTS.get(result.sources.trailing_zeros() as usize) {
        let name = slot.name;
        panic!("the rule `{kind}` reads its `{name}`, which its `uses` says it does not need");
    }
    assert!(
        norms == 0 || R::TAKES_NORMS,
        "the rule `{kind}` takes a norm, but does not set `TAKES_NORMS`"
    );
    assert!(
        norms <= MAX_NORMS,
        "the rule `{kind}` takes {norms} norms in a step, but may take at most {MAX_NORMS}"
    );
    assert!(
        !log.nests_norms.get(),
        "the rule `{kind}` takes the norm of a value that depends on another norm"
    );
    norms
}

#[derive(Default)]
struct Log {
    norms: Cell<usize>,
    nests_norms: Cell<bool>,
}

#[derive(Clone, Copy)]
struct Origin<'a> {
    /// A bit for each slot that is not kept, and [`A_NORM`].
    sources: u32,
    log: &'a Log,
}

const A_NORM: u32 = 1 << 31;

impl Origin<'_> {
    #[inline]
    fn and(self, other: Self) -> Self {
        let sources = self.sources | other.sources;
        Self { sources, ..self }
    }
}

/// Methods whose result comes from `self` and from the values that they are given.
macro_rules! pass_on {
    ($($method:ident($($value:ident),* ; $($constant:ident),*))*) => {$(
        #[inline]
        fn $method(self, $($constant: f64,)* $($value: Self),*) -> Self {
            self$(.and($value))*
        }
    )*};
}

macro_rules! operators {
    ($($op:path: $method:ident $arguments:tt),*) => {$(
        impl $op for Origin<'_> {
            type Output = Self;

            pass_on!($method $arguments);
        }
    )*};
}

operators!(
    Add: add(other;), Sub: sub(other;), Mul: mul(other;), Div: div(other;),
    Add<f64>: add(; _constant), Mul<f64>: mul(; _constant)
);
derived_operators!([] Origin<'_>);

impl Real for Origin<'_> {
    pass_on!(sqrt(;) abs(;) sign(;) max(other;) clamp(; _low, _high));

    #[inline]
    fn constant(self, _: f64) -> Self {
        Self { sources: 0, ..self }
    }
}

impl Primitives for Origin<'_> {
    pass_on!(if_above(then, otherwise; _bound) where_positive(test;) finite_part(;));

    #[inline]
    fn norm_in_parts(self) -> Norm<Self> {
        let Log { norms, nests_norms } = self.log;
        norms.set(norms.get() + 1);
        nests_norms.set(nests_norms.get() || self.sources & A_NORM != 0);
        let sources = self.sources | A_NORM;
        let [scale, length] = [Self { sources, ..self }; 2];
        Norm { scale, length }
    }

    #[inline]
    fn largest(self) -> f64 {
        f64::MAX
    }
}
