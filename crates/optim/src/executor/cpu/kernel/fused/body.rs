//! What the loops share: a rule on two registers.

use pulp::x86::V3;

use crate::executor::Update;
use crate::executor::cpu::simd::{Avx2, Context, CpuWord, F32s, Pair, Prefetch, Register, Vector};
use crate::rule::{MAX_NORMS, Norm, Rule};

pub(super) type Two = [Avx2; 2];

/// [`Two`] as it lies in memory.
pub(super) type Lanes = [<Avx2 as CpuWord>::Lanes; 2];

type Number<'a> = Vector<'a, Pair<F32s<V3>>>;

pub(super) struct Body<R: Rule<N>, const N: usize> {
    pub zero: Avx2,
    pub prefetch: Prefetch,
    /// A copy, which tells the compiler that no store can change a coefficient.
    update: Update<R, N>,
}

impl<R: Rule<N>, const N: usize> Body<R, N> {
    #[inline(always)]
    pub fn new(simd: V3, prefetch: Prefetch, update: Update<R, N>) -> Self {
        Self {
            zero: Avx2::zero(simd),
            prefetch,
            update,
        }
    }

    #[inline(always)]
    pub fn load(&self, [first, second]: Lanes) -> Two {
        [self.zero.with(first), self.zero.with(second)]
    }

    /// Returns the new parameter.
    #[inline(always)]
    pub fn apply(&self, x: Two, g: Two, state: &mut [Two; N]) -> Two {
        let context = Context::new([Norm::ONE; MAX_NORMS], false);
        let mut slots = [number([self.zero; 2], &context); N];
        for slot in 0..R::USUAL_SLOTS {
            slots[slot] = number(state[slot], &context);
        }
        let x = (self.update).apply(number(x, &context), number(g, &context), &mut slots);
        for slot in 0..R::USUAL_SLOTS {
            state[slot] = self.load(slots[slot].register.lanes());
        }
        self.load(x.register.lanes())
    }

    #[inline(always)]
    pub fn flushed(&self, values: Two) -> Two {
        self.load(number(values, &Context::new([Norm::ONE; MAX_NORMS], false)).flushed())
    }
}

#[inline(always)]
pub(super) fn lanes([first, second]: Two) -> Lanes {
    [first.lanes(), second.lanes()]
}

#[inline(always)]
fn number(values: Two, context: &Context<Lanes>) -> Number<'_> {
    let register = Register::new(values[0].0, lanes(values));
    Vector { register, context }
}
