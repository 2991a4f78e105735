use cubecl::ir::ExpandValue;
use cubecl::prelude::Scope;

/// The body of a kernel, of a branch or of a loop.
#[derive(Clone, Copy)]
pub(crate) struct Block<'a> {
    pub(super) scope: &'a Scope,
    depth: usize,
    /// An argument of the launch, which no compiler knows to be zero.
    pub(super) zero: ExpandValue,
}

impl<'a> Block<'a> {
    pub(super) fn outermost(scope: &'a Scope, zero: ExpandValue) -> Self {
        Self {
            scope,
            depth: 0,
            zero,
        }
    }

    /// The body of a branch or of a loop in this block.
    pub(super) fn nested(self, scope: &Scope) -> Block<'_> {
        Block {
            scope,
            depth: self.depth + 1,
            zero: self.zero,
        }
    }

    /// Where an operation on values of both blocks belongs.
    pub(super) fn innermost(self, other: Self) -> Self {
        if other.depth > self.depth {
            other
        } else {
            self
        }
    }
}
