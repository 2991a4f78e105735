use cubecl::prelude::Scope;

/// The body of a kernel, of a branch or of a loop.
#[derive(Clone, Copy)]
pub(crate) struct Block<'a> {
    pub(super) scope: &'a Scope,
    pub(super) depth: usize,
}

impl<'a> Block<'a> {
    pub(super) fn outermost(scope: &'a Scope) -> Self {
        Self { scope, depth: 0 }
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
