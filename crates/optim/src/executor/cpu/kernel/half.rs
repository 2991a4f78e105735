//! bf16 and f16 parameters: each block is widened, updated by the f32 kernel and rounded again.

use bytemuck::cast_slice;

use super::buffers::Buffers;
use super::pass::{Pass, Sums, add};
use crate::executor::codes::residue::{joined, left_over, tested};
use crate::executor::cpu::layout::{Half, Widen};
use crate::executor::cpu::simd::Lane;
use crate::state::RESIDUE;

/// Small enough that a block stays in the first-level cache between its three stages.
const BLOCK: usize = 256;

pub(super) fn run<H: Half, G: Widen>(pass: Pass<'_>, mut buffers: Buffers<'_, f32, H, G>) -> Sums {
    let (isa, mut sums) = (pass.plan.isa, Sums::default());
    let (mut x, mut g, mut rounded) = ([0.0; BLOCK], [0.0; BLOCK], [H::zeroed(); BLOCK]);
    while let Some(mut block) = buffers.next(BLOCK) {
        let residue = std::mem::take(&mut block.state[RESIDUE]);
        let (param, grad): (&[H], &[G]) = match block.target_holds_grad {
            true => (cast_slice(block.other), cast_slice(block.target)),
            false => (block.target, block.other),
        };
        let (x, g) = (&mut x[..block.len()], &mut g[..block.len()]);
        isa.with(
            #[inline(always)]
            || {
                let (tests, rounded) = (&mut *g, &mut rounded[..param.len()]);
                H::widen(param, x);
                for ((test, &x), &residue) in tests.iter_mut().zip(&*x).zip(&*residue) {
                    *test = tested(Lane::of(x), Lane::of(residue), pass.residue_share).value();
                }
                H::narrow(tests, rounded);
                H::widen(rounded, tests);
                for ((x, &residue), &test) in x.iter_mut().zip(&*residue).zip(&*tests) {
                    *x = joined(Lane::of(*x), Lane::of(residue), Lane::of(test)).value();
                }
                G::widen(grad, g);
            },
        );
        let widened = Buffers {
            start: block.start,
            target: x,
            other: g,
            target_holds_grad: false,
            state: block.state,
            packed: Vec::new(),
        };
        sums = add(sums, pass.run(widened));
        if pass.measures() {
            continue;
        }
        isa.with(
            #[inline(always)]
            || {
                H::narrow(x, block.target);
                H::widen(block.target, residue);
                for (residue, &x) in residue.iter_mut().zip(&*x) {
                    *residue = left_over(Lane::of(x), Lane::of(*residue)).value();
                }
            },
        );
    }
    sums
}
