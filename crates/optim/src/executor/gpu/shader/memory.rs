//! Buffers and shared memory, whatever they hold.

use cubecl::prelude::*;

use super::{Block, Value};

/// An index counts vectors, not lanes. If the memory holds single values, each lane may have an index of its
/// own. Floats of any type are read and written as f32.
pub(crate) trait Memory {
    fn load<'a>(&self, block: Block<'a>, index: Value<'_>) -> Value<'a>;

    fn store(&self, block: Block<'_>, index: Value<'_>, value: Value<'_>);
}

/// What memory may hold.
pub(super) trait Element: Scalar {
    type Working: Scalar;

    const IS_REAL: bool = true;
}

impl Element for u32 {
    type Working = u32;

    const IS_REAL: bool = false;
}

impl Element for f32 {
    type Working = f32;
}

impl Element for burn::tensor::f16 {
    type Working = f32;
}

impl Element for burn::tensor::bf16 {
    type Working = f32;
}

#[cube]
fn load<E: Scalar, W: Scalar, N: Size>(memory: &[Vector<E, N>], index: u32) -> Vector<W, N> {
    Vector::cast_from(memory[index as usize])
}

#[cube]
fn store<E: Scalar, W: Scalar, N: Size>(
    memory: &mut [Vector<E, N>],
    index: u32,
    value: Vector<W, N>,
) {
    memory[index as usize] = Vector::cast_from(value);
}

impl Block<'_> {
    /// Memory that the threads of a workgroup share.
    pub fn shared(self, is_real: bool, len: usize) -> Box<dyn Memory> {
        match is_real {
            true => Typed::<f32, Const<1>>::shared(self.scope, len),
            false => Typed::<u32, Const<1>>::shared(self.scope, len),
        }
    }
}

pub(super) struct Typed<E: Scalar, N: Size>(NativeExpand<[Vector<E, N>]>);

impl<E: Element, N: Size> Typed<E, N> {
    /// The kernel's next buffer.
    pub fn buffer(builder: &mut KernelBuilder) -> Box<dyn Memory> {
        let own = BufferCompilationArg { inplace: None };
        Box::new(Self(<[Vector<E, N>] as LaunchArg>::expand(&own, builder)))
    }

    pub fn shared(scope: &Scope, len: usize) -> Box<dyn Memory> {
        let shared = Shared::<[Vector<E, N>]>::__expand_new_slice(scope, len);
        Box::new(Self(shared.expand.into()))
    }
}

impl<E: Element, N: Size> Memory for Typed<E, N> {
    fn load<'a>(&self, block: Block<'a>, index: Value<'_>) -> Value<'a> {
        if index.width() > 1 {
            let lanes = index
                .within(block)
                .lanes()
                .map(|index| self.load(block, index));
            return Value::from_lanes(&Vec::from_iter(lanes));
        }
        let value = load::expand::<E, E::Working, N>(block.scope, &self.0, index.bits());
        Value::new(block, value.expand, E::IS_REAL)
    }

    fn store(&self, block: Block<'_>, index: Value<'_>, value: Value<'_>) {
        if index.width() > 1 {
            let lanes = index.within(block).lanes().zip(value.within(block).lanes());
            return lanes.for_each(|(index, value)| self.store(block, index, value));
        }
        let (mut memory, value) = (self.0.clone_unchecked(), value.typed(E::IS_REAL).raw.into());
        store::expand::<E, E::Working, N>(block.scope, &mut memory, index.bits(), value);
    }
}
