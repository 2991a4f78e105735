//! State in bf16 and in eight bits.

use burn::tensor::DType::{self, BF16, F16, F32};
use burn::tensor::Tensor;
use rstest::rstest;

use super::support::{
    CPU_PATHS, Path, Run, all_configs, assert_close, noise, panic_message, values, with,
};
use crate::StatePrecision::{self, Bf16, Full, Int8};
use crate::executor::cpu::Isa;
use crate::{
    AdamConfig, AdamWConfig, MuonConfig, OptimizerConfig, Real, RmsPropConfig, Rule, RuleConfig,
    SgdConfig, Slot, Step,
};

/// Large enough to be packed, and no whole number of blocks.
pub const LEN: usize = 4096 + 77;

fn adam(precision: StatePrecision) -> AdamConfig {
    AdamConfig::new().with_state_precision(precision)
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter()
        .zip(b)
        .map(|(a, b)| (a - b).powi(2))
        .sum::<f64>()
        .sqrt()
}

/// Keeps each gradient for one step, and sets the parameter to what it kept.
#[derive(Clone, Copy)]
pub struct Echo<const IS_SQUARE: bool>;

impl<const IS_SQUARE: bool> Rule<1> for Echo<IS_SQUARE> {
    const KIND: &str = "echo";
    const SLOTS: [Slot; 1] = [if IS_SQUARE {
        Slot::square("kept")
    } else {
        Slot::signed("kept")
    }];
    type Coefficients = ();

    fn coefficients(&self, _: &mut Step) {}

    fn update<T: Real>(&self, (): (), _: T, g: T, [kept]: &mut [T; 1]) -> T {
        std::mem::replace(kept, g)
    }
}

pub fn stored(
    path: Path,
    rule: impl Rule<1>,
    precision: StatePrecision,
    values: &[f64],
) -> Vec<f64> {
    let run = Run::new(
        path,
        RuleConfig::new(rule).with_state_precision(precision),
        &[0.0; LEN],
        F32,
    );
    run.step(1.0, values).step(1.0, &[0.0; LEN]).values()
}

/// Blocks of zeros, subnormals, tiny, ordinary and huge values, and one with a NaN and an infinity.
pub fn check_codes(path: Path) {
    let sizes = [0.0, 1e-41, 1e-25, 1.0, 3e38, 1.0];
    let size = |index: usize| sizes[index / 128 % sizes.len()];
    let mut signed: Vec<f64> = noise(1, LEN)
        .iter()
        .enumerate()
        .map(|(i, value)| value * size(i))
        .collect();
    (signed[5 * 128 + 3], signed[5 * 128 + 40]) = (f64::NAN, f64::INFINITY);
    let squares: Vec<f64> = signed.iter().map(|value| value.abs()).collect();
    // The gap between the two levels around a value, given the largest of its block.
    fn floor(value: f64) -> f64 {
        value.log2().floor().exp2()
    }
    let bf16: fn(f64, f64) -> f64 = |value, _| value / 128.0;
    let signed8: fn(f64, f64) -> f64 = |value, top| floor(value.max(top.max(4e-27) / 8192.0)) / 8.0;
    let square8: fn(f64, f64) -> f64 = |value, top| match top.max(3e-28) / 2e9 {
        least if value < least => least * 2.0,
        _ => floor(value) / 8.0,
    };
    for (original, kept, gap) in [
        (&signed, stored(path, Echo::<false>, Bf16, &signed), bf16),
        (&signed, stored(path, Echo::<false>, Int8, &signed), signed8),
        (
            &squares,
            stored(path, Echo::<true>, Int8, &squares),
            square8,
        ),
    ] {
        let (mut bias, mut count) = (0.0, 0.0);
        for (i, (original, kept)) in original
            .iter()
            .zip(kept)
            .enumerate()
            .filter(|(_, (value, _))| value.is_finite())
        {
            let gap = gap(original.abs(), size(i));
            assert!(
                (kept - original).abs() <= gap.max(1e-37),
                "element {i} on {path:?}: {original:e} became {kept:e}"
            );
            assert!(*original != 0.0 || kept == 0.0);
            if size(i) > 1e-30 {
                (bias, count) = (bias + (kept.abs() - original.abs()) / gap, count + 1.0);
            }
        }
        assert!((bias / count).abs() < 0.03, "{bias}");
    }
}

#[test]
fn a_value_is_kept_to_within_one_level_whatever_its_block_holds() {
    CPU_PATHS.iter().copied().for_each(check_codes);
}

#[test]
fn a_negative_square_is_named() {
    let store = || drop(stored(Path::Flex, Echo::<true>, Int8, &[-1.0; LEN]));
    let panic = std::panic::catch_unwind(store).unwrap_err();
    assert!(
        panic
            .downcast_ref::<&str>()
            .unwrap()
            .contains("negative value in a `Slot::square`")
    );
}

/// The parameter after 3,000 steps, and the largest move of any element in any of them.
fn long_run(precision: StatePrecision, size: impl Fn(u64, usize) -> f64) -> (Vec<f64>, f64) {
    let pool: Vec<f64> = noise(0, 1 << 16)
        .chunks(2)
        .map(|pair| pair[0] + pair[1] + 0.1)
        .collect();
    let mut run = Run::new(Path::Flex, adam(precision), &[0.0; LEN], F32);
    let mut largest = Tensor::<1>::zeros([LEN], &Path::Flex.device());
    for t in 0..3000 {
        let first = (t as usize * 7919) % (pool.len() - LEN);
        let grad: Vec<f32> = (0..LEN)
            .map(|i| (pool[first + i] * size(t, i)) as f32)
            .collect();
        let before = run.param.val().inner() * 1.0;
        run = run.step_with(1e-3, Tensor::from_data(&grad[..], &Path::Flex.device()));
        largest = largest.max_pair((run.param.val().inner() - before).abs());
    }
    (run.values(), largest.max().into_scalar())
}

/// Rounding to the nearest level ends 28% away in bf16. At random, with levels a share s apart, a mean
/// square wanders by √(s/2) of itself at most, and a step by half of that: 1/8 in eight bits.
#[test]
fn the_mean_square_follows_gradients_that_fall_to_a_fifth() {
    let run = |precision| {
        long_run(
            precision,
            |t, i| if t > 500 && i % 16 != 0 { 0.2 } else { 1.0 },
        )
        .0
    };
    let full = run(Full);
    for (precision, limit) in [(Bf16, 0.03), (Int8, 0.125)] {
        let share = distance(&run(precision), &full) / distance(&full, &[0.0; LEN]);
        assert!(0.0 < share && share < limit, "{precision:?}: {share}");
    }
}

/// Gradients over six powers of ten in each block, and now and then one that is far larger.
#[test]
fn no_move_beside_an_outlier_is_three_times_the_largest_in_f32() {
    let sizes: Vec<f64> = (0..25).map(|k| 10_f64.powf(f64::from(k) / -4.0)).collect();
    let size = |t: u64, i: usize| {
        if t % 700 == 100 && i.is_multiple_of(256) {
            1e3
        } else {
            sizes[i % 25]
        }
    };
    let full = long_run(Full, size).1;
    for precision in [Bf16, Int8] {
        let largest = long_run(precision, size).1;
        assert!(
            largest < 3.0 * full,
            "{precision:?}: {largest}, against {full}"
        );
    }
}

#[rstest]
fn small_updates_still_add_up(
    #[values(Bf16, Int8)] precision: StatePrecision,
    #[values(BF16, F16)] dtype: DType,
) {
    let (run, ones) = (
        Run::new(Path::Flex, adam(precision), &[1.0; LEN], dtype),
        Path::Flex.tensor(&[1.0; LEN], [LEN], dtype),
    );
    let run = (0..1000).fold(run, |run, _| run.step_with(1e-4, ones.clone()));
    let mut values = run.values();
    if precision == Int8 {
        // Each element's steps wander with its mean square.
        values.fill(run.values().iter().sum::<f64>() / LEN as f64);
    }
    assert_close(&values, &[0.9; LEN], 0.006, precision);
}

#[rstest]
fn every_kind_stays_near_its_full_run_and_resumes_bit_for_bit(
    #[values("bf16", "int8")] precision: &str,
) {
    for full in all_configs() {
        let config = with(full, "state_precision", precision);
        if config.try_build().is_err() {
            assert_eq!(serde_json::to_value(config).unwrap()["centered"], true);
            continue;
        }
        let mut resumed = Run::seeded(Path::Flex, config, LEN, F32, 2)
            .through_record(config)
            .through_record(config);
        resumed = resumed.step(0.01, &noise(3, LEN));
        let [compact, full] =
            [config, full].map(|config| Run::seeded(Path::Flex, config, LEN, F32, 3));
        assert!(
            resumed.values() == compact.values() && resumed.averaged() == compact.averaged(),
            "{config:?}"
        );
        let share =
            distance(&compact.values(), &full.values()) / distance(&full.values(), &noise(0, LEN));
        let limit = match precision {
            // One sign in a few hundred flips.
            _ if config.kind() == "lion" => 0.1,
            // What one rounding to three bits of mantissa can add: a gap of 1/8, over √6.
            "int8" => 0.051,
            _ => 0.02,
        };
        assert!(share < limit, "{config:?}: {share}");
    }
}

#[rstest]
fn no_instruction_set_or_number_of_threads_changes_a_bit(
    #[values(Bf16, Int8)] precision: StatePrecision,
    #[values(F32, BF16)] dtype: DType,
) {
    let run = |path| Run::seeded(path, adam(precision).into(), 300_001, dtype, 3).values();
    let widest = run(Path::Flex);
    for (threads, (name, isa)) in [1, 3, 5].into_iter().zip(Isa::available()) {
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap();
        assert!(
            pool.install(|| run(Path::FlexWith(isa))) == widest,
            "{name}"
        );
    }
}

/// The executors draw the same bits, so they differ only where a value is within rounding of its threshold.
pub fn check_moving(path: Path, dtype: DType) {
    for precision in [Bf16, Int8] {
        let config: OptimizerConfig = adam(precision).into();
        let [there, here] = [path, Path::Flex].map(|path| Run::seeded(path, config, LEN, dtype, 3));
        let resumed = Run::seeded(path, config, LEN, dtype, 2)
            .through_record(config)
            .step(0.01, &noise(3, LEN));
        assert!(resumed.values() == there.values(), "{precision:?}");

        let mut moved = Run::seeded(path, config, LEN, dtype, 2);
        let param = Path::Flex.tensor(&moved.values(), [LEN], dtype).autodiff();
        (moved.path, moved.param) = (Path::Flex, moved.param.map(|_| param));
        let moved =
            [moved.clone(), moved.through_record(config)].map(|run| run.step(0.01, &noise(3, LEN)));
        for run in moved.iter().chain([&there]) {
            let apart = run
                .values()
                .iter()
                .zip(here.values())
                .filter(|(a, b)| (*a - b).abs() > 1e-6)
                .count();
            assert!(apart < LEN / 100, "{precision:?} on {path:?}: {apart}");
        }
    }
}

#[test]
fn state_moves_between_backends_and_executors() {
    CPU_PATHS.iter().for_each(|&path| check_moving(path, F32));
    check_moving(Path::FlexOps, BF16);
}

#[rstest]
fn a_run_may_switch_precision(
    #[values(Full, Bf16, Int8)] before: StatePrecision,
    #[values(Full, Bf16, Int8)] after: StatePrecision,
) {
    // With its moments, a run coasts. Without them it would stand still.
    let coast = |before, after| {
        let run = Run::new(Path::Flex, adam(before), &[0.0; LEN], F32).step(0.0, &noise(1, LEN));
        run.through_record(adam(after))
            .step(0.1, &[0.0; LEN])
            .values()
    };
    let full = coast(Full, Full);
    assert!(distance(&coast(before, after), &full) < 0.1 * distance(&full, &[0.0; LEN]));
}

#[rstest]
#[case(F32, Full, 8.0)]
#[case(F32, Bf16, 4.0)]
#[case(F32, Int8, 2.0625)]
#[case(BF16, Bf16, 6.0)]
#[case(BF16, Int8, 4.0625)]
fn a_record_takes_the_stated_bytes(
    #[case] dtype: DType,
    #[case] precision: StatePrecision,
    #[case] expected: f64,
) {
    let run = Run::seeded(
        Path::Flex,
        AdamWConfig::new().with_state_precision(precision).into(),
        1 << 18,
        dtype,
        1,
    );
    let bytes = run.optimizer.into_bytes().unwrap().len() as f64 / f64::from(1 << 18);
    assert_close(&[bytes], &[expected], 0.01, precision);
}

#[rstest]
fn muon_packs_its_momentum_and_its_residue(#[values(Path::Flex, Path::FlexOps)] path: Path) {
    let run = |precision| {
        let config = MuonConfig::new()
            .with_state_precision(precision)
            .with_iterations(2);
        let run = Run::on(path, config, path.tensor(&[0.0; 4200], [20, 210], BF16));
        (1..4).fold(run, |run, seed| {
            run.step(0.01, &noise(seed, 4200)).through_record(config)
        })
    };
    let (full, compact) = (run(Full), run(Int8));
    assert!(
        distance(&compact.values(), &full.values()) < 0.02 * distance(&full.values(), &[0.0; 4200])
    );
    assert!(compact.optimizer.into_bytes().unwrap().len() < 4 * 4200);
}

#[test]
fn an_edit_outranks_a_packed_residue() {
    let mut run = Run::new(
        Path::Flex,
        SgdConfig::new().with_state_precision(Int8),
        &[1.0; LEN],
        BF16,
    )
    .step(0.1, &[1.0; LEN]);
    run.param = run.param.map(|x| (x.inner() * 0.0).autodiff());
    assert_eq!(values(&run.step(0.1, &[0.0; LEN]).param.val()), [0.0; LEN]);
}

#[test]
fn what_cannot_be_packed_is_refused() {
    let centered = RmsPropConfig::new()
        .with_centered(true)
        .with_state_precision(Bf16);
    assert!(
        centered
            .try_build()
            .err()
            .unwrap()
            .to_string()
            .contains("`rmsprop` needs its state in full")
    );

    let mut run = Run::seeded(Path::Flex, adam(Int8).into(), LEN, F32, 1);
    run.param = run.param.map(|x| x.inner().repeat_dim(0, 2).autodiff());
    let message = panic_message(|| drop(run.step(0.1, &[0.0; 2 * LEN])));
    assert!(
        message
            .contains("its `mean` has 33 blocks of 128, but a parameter of shape [8346] needs 66"),
        "{message}"
    );
}
