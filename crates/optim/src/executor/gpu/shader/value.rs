//! The values of a kernel that is being written.
//!
//! Metal and Vulkan may compile with fast math, which assumes that no float is ∞ or NaN, and regroups sums and
//! products. So a test for those values looks at the bits, and what must not be regrouped is made [`opaque`](Value::opaque).

use std::ops::{Add, BitAnd, BitOr, Div, Mul, Rem, Shl, Shr, Sub};

use cubecl::ir::ExpandValue;
use cubecl::ir::interfaces::TypedExt;
use cubecl::prelude::*;

use super::Block;

/// `$body`, with the type `$size` for so many lanes.
macro_rules! with_size {
    ($width:expr, $size:ident => $body:expr) => {
        with_size!($width, $size => $body, 1 2 4)
    };
    ($width:expr, $size:ident => $body:expr, $($lanes:literal)*) => {
        match $width {
            $($lanes => {
                type $size = cubecl::prelude::Const<$lanes>;
                $body
            })*
            other => unreachable!("no vector has {other} lanes"),
        }
    };
}

pub(super) use with_size;

/// 32 bits in one lane or in several, which are both a whole number and an f32. The operators are
/// those of whole numbers. One lane stands for any number of equal ones.
#[derive(Clone, Copy)]
pub(crate) struct Value<'a> {
    pub block: Block<'a>,
    pub(super) raw: ExpandValue,
    /// Which of the two the compiler takes it for.
    is_real: bool,
}

/// The result of a comparison, in each lane.
#[derive(Clone, Copy)]
pub(crate) struct Test<'a> {
    block: Block<'a>,
    pub(super) raw: NativeExpand<bool>,
}

/// Each operation as CubeCL's function, and as a method that reads its operands by `$view`.
macro_rules! operations {
    ($result:ident from $view:ident: $type:ty => $output:ty { $($method:ident = |$a:ident, $b:ident| $body:expr;)* }) => { pastey::paste! {
        $(#[cube] fn [<$method _of>]($a: $type, $b: $type) -> $output { $body })*

        impl<'a> Value<'a> {$(
            pub fn $method(self, other: Self) -> operations!(@type $result) {
                let block = self.block.innermost(other.block);
                let raw = [<$method _of>]::expand(block.scope, self.$view(), other.$view());
                operations!(@result $result block raw)
            }
        )*}
    }};
    (@type test) => { Test<'a> };
    (@type $other:ident) => { Self };
    (@result test $block:ident $raw:ident) => { Test { block: $block, raw: $raw } };
    (@result whole $block:ident $raw:ident) => { Value::new($block, $raw.expand, false) };
    (@result real $block:ident $raw:ident) => { Value::new($block, $raw.expand, true) };
}

operations!(whole from bits: u32 => u32 {
    whole_add = |a, b| a + b;
    whole_sub = |a, b| a - b;
    whole_mul = |a, b| a * b;
    whole_div = |a, b| a / b;
    whole_rem = |a, b| a % b;
    whole_bitand = |a, b| a & b;
    whole_bitor = |a, b| a | b;
    whole_shl = |a, b| a << b;
    whole_shr = |a, b| a >> b;
});

operations!(real from float: f32 => f32 {
    real_add = |a, b| a + b;
    real_sub = |a, b| a - b;
    real_mul = |a, b| a * b;
    real_div = |a, b| a / b;
});

operations!(test from bits: u32 => bool {
    is = |a, b| a == b;
    is_before = |a, b| a < b;
});

operations!(test from float: f32 => bool {
    is_less = |a, b| a < b;
    is_less_or_equal = |a, b| a <= b;
});

macro_rules! operators {
    ($($op:ident::$method:ident),*) => { pastey::paste! {$(
        impl $op for Value<'_> {
            type Output = Self;

            fn $method(self, other: Self) -> Self {
                self.[<whole_ $method>](other)
            }
        }

        impl $op<usize> for Value<'_> {
            type Output = Self;

            fn $method(self, constant: usize) -> Self {
                self.[<whole_ $method>](self.block.whole(constant as u32))
            }
        }
    )*}};
}

operators!(
    Add::add,
    Sub::sub,
    Mul::mul,
    Div::div,
    Rem::rem,
    BitAnd::bitand,
    BitOr::bitor,
    Shl::shl,
    Shr::shr
);

#[cube]
fn root_of(value: f32) -> f32 {
    value.sqrt()
}

#[cube]
fn magnitude_of(value: f32) -> f32 {
    value.abs()
}

#[cube]
fn lane_of<T: Scalar, N: Size>(vector: Vector<T, N>, #[comptime] lane: usize) -> T {
    vector.extract(lane)
}

#[cube]
fn with_lane<T: Scalar, N: Size>(
    vector: Vector<T, N>,
    #[comptime] lane: usize,
    value: T,
) -> Vector<T, N> {
    let mut changed = vector;
    changed.insert(lane, value);
    changed
}

impl<'a> Block<'a> {
    pub fn whole(self, value: u32) -> Value<'a> {
        Value::new(self, NativeExpand::from(value).expand, false)
    }

    pub fn real(self, value: f32) -> Value<'a> {
        match value.is_finite() {
            true => Value::new(self, NativeExpand::from(value).expand, true),
            false => self.hidden(value.to_bits()),
        }
    }

    /// A constant that the compiler cannot see.
    pub fn hidden(self, bits: u32) -> Value<'a> {
        self.whole(bits).opaque()
    }
}

impl<'a> Value<'a> {
    pub(super) fn new(block: Block<'a>, raw: ExpandValue, is_real: bool) -> Self {
        Self {
            block,
            raw,
            is_real,
        }
    }

    pub(super) fn bits(self) -> NativeExpand<u32> {
        self.typed(false).raw.into()
    }

    fn float(self) -> NativeExpand<f32> {
        self.typed(true).raw.into()
    }

    /// The same bits, as the compiler's f32 or u32.
    pub(super) fn typed(self, is_real: bool) -> Self {
        let scope = self.block.scope;
        let target = match (is_real, self.width()) {
            _ if is_real == self.is_real => return self,
            (true, 1) => f32::__expand_as_type(scope),
            (false, 1) => u32::__expand_as_type(scope),
            (true, width) => with_size!(width, N => Vector::<f32, N>::__expand_as_type(scope)),
            (false, width) => with_size!(width, N => Vector::<u32, N>::__expand_as_type(scope)),
        };
        let raw = reinterpret_value(scope, self.raw.read_value(scope), target);
        Self::new(self.block, raw.into(), is_real)
    }

    pub(super) fn width(self) -> usize {
        match self.raw {
            ExpandValue::Value(value) => value.vector_size(self.block.scope.ctx()),
            ExpandValue::Constant { .. } => 1,
        }
    }

    /// For use in a `block` that lies within its own.
    pub fn within<'b>(self, block: Block<'b>) -> Value<'b> {
        Value::new(block, self.raw, self.is_real)
    }

    /// In `width` lanes.
    pub fn spread(self, width: usize) -> Self {
        if self.width() == width {
            return self;
        }
        let scope = self.block.scope;
        let raw = broadcast_value(scope, self.raw.read_value(scope), width).into();
        Self { raw, ..self }
    }

    /// The value in each lane.
    pub fn lanes(self) -> impl Iterator<Item = Self> {
        let (scope, vector) = (self.block.scope, self.raw);
        (0..self.width()).map(move |lane| {
            let raw = with_size!(self.width(), N => match self.is_real {
                _ if self.width() == 1 => vector,
                true => lane_of::expand::<f32, N>(scope, vector.into(), lane).expand,
                false => lane_of::expand::<u32, N>(scope, vector.into(), lane).expand,
            });
            Self { raw, ..self }
        })
    }

    /// The reverse. All are of one block.
    pub fn from_lanes(lanes: &[Self]) -> Self {
        let (first, scope) = (lanes[0], lanes[0].block.scope);
        let insert = |vector: ExpandValue, (lane, value): (usize, &Self)| {
            with_size!(lanes.len(), N => match first.is_real {
                true => with_lane::expand::<f32, N>(scope, vector.into(), lane, value.float()).expand,
                false => with_lane::expand::<u32, N>(scope, vector.into(), lane, value.bits()).expand,
            })
        };
        let raw = (lanes.iter().enumerate().skip(1)).fold(first.spread(lanes.len()).raw, insert);
        Self { raw, ..first }
    }

    /// This number and those after it, in `width` lanes.
    pub fn counted(self, width: usize) -> Self {
        Self::from_lanes(&Vec::from_iter((0..width).map(|lane| self + lane)))
    }

    /// Combines the lanes, from the first to the last.
    pub fn folded(self, combine: fn(Self, Self) -> Self) -> Self {
        self.lanes().reduce(combine).expect("it has a lane")
    }

    /// The same bits, of whose origin the compiler knows nothing.
    pub fn opaque(self) -> Self {
        (self + Self::new(self.block, self.block.zero, false)).typed(self.is_real)
    }

    pub fn is_infinite(self) -> Test<'a> {
        (self & i32::MAX as usize).is(self.block.real(f32::INFINITY))
    }

    pub fn is_nan(self) -> Test<'a> {
        (self.block.real(f32::INFINITY)).is_before(self & i32::MAX as usize)
    }

    pub fn root(self) -> Self {
        let raw = root_of::expand(self.block.scope, self.float()).expand;
        // Fast math may take it as x·(1/√x).
        let is_infinite = self.is(self.block.real(f32::INFINITY));
        is_infinite.choose(self.typed(true), Self::new(self.block, raw, true))
    }

    pub fn magnitude(self) -> Self {
        let raw = magnitude_of::expand(self.block.scope, self.float()).expand;
        Self::new(self.block, raw, true)
    }
}

impl<'a> Test<'a> {
    pub fn choose(self, then: Value<'a>, otherwise: Value<'a>) -> Value<'a> {
        let block = self.block.innermost(then.block).innermost(otherwise.block);
        let [a, b] = [then, otherwise.typed(then.is_real)].map(|value| value.raw.into());
        let raw = match then.is_real {
            true => select::expand::<f32>(block.scope, self.raw, a, b).expand,
            false => {
                select::expand::<u32>(block.scope, self.raw, a.expand.into(), b.expand.into())
                    .expand
            }
        };
        Value::new(block, raw, then.is_real)
    }

    /// All bits set where it holds.
    pub fn mask(self) -> Value<'a> {
        self.choose(self.block.whole(!0), self.block.whole(0))
    }
}
