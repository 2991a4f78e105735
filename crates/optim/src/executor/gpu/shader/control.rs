//! Control flow, and the values that depend on it.

use cubecl::ir::ExpandValue;
use cubecl::prelude::*;

use super::{Block, Test, Value};

#[cube]
fn group_index() -> u32 {
    CUBE_POS as u32
}

#[cube]
fn thread_index() -> u32 {
    UNIT_POS
}

impl<'a> Block<'a> {
    /// The index of the workgroup in the launch.
    pub fn group(self) -> Value<'a> {
        Value::new(self, group_index::expand(self.scope).expand, false)
    }

    /// The index of the thread in its workgroup.
    pub fn thread(self) -> Value<'a> {
        Value::new(self, thread_index::expand(self.scope).expand, false)
    }

    pub fn when(self, test: Test<'_>, body: impl FnOnce(Block<'_>)) {
        let depth = self.depth + 1;
        branch::if_expand(self.scope, test.raw, |scope| body(Block { scope, depth }));
    }

    /// Runs `body` for `start`, `start + step` and so on, while that is below `end`.
    pub fn repeat(
        self,
        [start, end, step]: [Value<'_>; 3],
        mut body: impl for<'b> FnMut(Block<'b>, Value<'b>),
    ) {
        let range = range_stepped::expand(self.scope, start.bits(), end.bits(), step.bits());
        branch::for_expand(self.scope, range, false, |scope, index| {
            let depth = self.depth + 1;
            let block = Block { scope, depth };
            body(block, Value::new(block, index.expand, false));
        });
    }

    /// A variable of `width` lanes, which starts at zero.
    pub fn variable(self, is_real: bool, width: usize) -> Variable {
        let zero = if is_real {
            self.real(0.0)
        } else {
            self.whole(0)
        };
        let raw = init_expand(self.scope, zero.spread(width).raw, true);
        Variable { raw, is_real }
    }

    /// Waits until every thread of the workgroup has written its shared memory. All must reach it.
    pub fn barrier(self) {
        synchronization::sync_cube::expand(self.scope);
    }
}

/// Carries a value out of a branch or a loop.
#[derive(Clone, Copy)]
pub(crate) struct Variable {
    raw: ExpandValue,
    is_real: bool,
}

impl Variable {
    pub fn get(self, block: Block<'_>) -> Value<'_> {
        Value::new(
            block,
            init_expand(block.scope, self.raw, false),
            self.is_real,
        )
    }

    pub fn set(self, block: Block<'_>, value: Value<'_>) {
        assign::expand_element(block.scope, value.typed(self.is_real).raw, self.raw);
    }

    pub fn add(self, block: Block<'_>, term: Value<'_>) {
        use crate::executor::codes::Word;
        self.set(block, self.get(block).plus(term));
    }
}
