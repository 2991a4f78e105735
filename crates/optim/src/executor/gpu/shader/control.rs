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
        branch::if_expand(self.scope, test.raw, |scope| body(self.nested(scope)));
    }

    /// Runs `body` with `true` where `test` holds, and else with `false`.
    pub fn either(self, test: Test<'_>, body: impl Fn(Block<'_>, bool)) {
        branch::if_else_expand(self.scope, test.raw, |scope| body(self.nested(scope), true))
            .or_else(self.scope, |scope| body(self.nested(scope), false));
    }

    /// Runs `body` for the one of so many `cases` that `index` is.
    pub fn switch(self, index: Value<'_>, cases: usize, body: impl Fn(Block<'_>, usize)) {
        if cases == 1 {
            return body(self, 0);
        }
        let case = |scope: &Scope, case| body(self.nested(scope), case);
        let first = branch::switch_expand(self.scope, index.bits(), |scope| case(scope, 0));
        let all = (1..cases).fold(first, |all, own| {
            all.case(self.scope, own as u32, |scope| case(scope, own))
        });
        all.finish(self.scope);
    }

    /// Runs `body` for `start`, `start + step` and so on, while that is below `end`.
    pub fn repeat(
        self,
        [start, end, step]: [Value<'_>; 3],
        mut body: impl for<'b> FnMut(Block<'b>, Value<'b>),
    ) {
        let range = range_stepped::expand(self.scope, start.bits(), end.bits(), step.bits());
        branch::for_expand(self.scope, range, false, |scope, index| {
            let block = self.nested(scope);
            body(block, Value::new(block, index.expand, false));
        });
    }

    /// The sum of a float `term` over such a range.
    pub fn sum(
        self,
        range: [Value<'_>; 3],
        term: impl for<'b> Fn(Block<'b>, Value<'b>) -> Value<'b>,
    ) -> Value<'a> {
        let sum = self.variable(true, 1);
        self.repeat(range, |block, index| sum.add(block, term(block, index)));
        sum.get(self)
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
