//! Packed state, for a thread that holds the four values of a word in each lane.

use super::tiling::Tiling;
use crate::executor::codes::{self, Random, Word};
use crate::executor::gpu::shader::{THREADS, Value};
use crate::executor::levels::Dither;
use crate::state::{BLOCK, Code};

/// `stored` is two words of bf16 values, or one of bytes and the scale of its block.
pub(super) fn unpack<'a>(stored: &[Value<'a>], code: Code) -> [Value<'a>; 4] {
    if code == Code::Bf16 {
        let [[first, third], [second, fourth]] = [stored[0], stored[1]].map(codes::from_bf16);
        return [first, second, third, fourth];
    }
    std::array::from_fn(|byte| codes::from_byte(stored[0], byte, stored[1], code))
}

/// The reverse. `start` is the element of the first value.
pub(super) fn pack<'a>(
    values: [Value<'a>; 4],
    code: Code,
    start: Value<'a>,
    dither: Value<'a>,
    tiling: Tiling,
) -> Vec<Value<'a>> {
    let random = Random((start.counted(tiling.width) * Dither::STRIDE as usize + dither) << 16);
    if code == Code::Bf16 {
        let [first, second, third, fourth] = values;
        let later = random.after(BLOCK / 4);
        return vec![
            codes::to_bf16([first, third], random),
            codes::to_bf16([second, fourth], later),
        ];
    }
    let values = values.map(codes::within_levels);
    // A kernel cannot panic on a negative square, so there it counts as zero.
    let size = |value: Value<'a>| match code.is_signed() {
        true => value.abs(),
        false => value.select(value.splat(0), value),
    };
    let largest = values.map(size).into_iter().reduce(Word::unsigned_max);
    let largest = largest.expect("there are four").folded(Word::unsigned_max);
    let scale = codes::scale_under(largest_of_block(largest, tiling), code);
    vec![codes::to_word(values, random, scale, code), scale]
}

fn largest_of_block(own: Value<'_>, tiling: Tiling) -> Value<'_> {
    let (block, threads) = (own.block, tiling.threads_of_a_block());
    let shared = block.shared(false, THREADS);
    shared.store(block, block.thread(), own);
    block.barrier();
    let first = block.thread() / threads * threads;
    let all = (0..threads).map(|thread| shared.load(block, first + thread));
    all.fold(own, Word::unsigned_max)
}
