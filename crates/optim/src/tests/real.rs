//! A user's rule means one thing, whichever executor runs it.

use burn::tensor::DType::{self, F32, F64};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::support::{CPU_PATHS, Path, Run, values};
use crate::{Real, Rule, RuleConfig, Slot, Step, read_state};

const INF: f64 = f64::INFINITY;
const NAN: f64 = f64::NAN;

#[derive(Clone, Copy, Debug)]
enum Operation {
    Add,
    Sub,
    Mul,
    Div,
    Neg,
    AddConstant(f64),
    SubConstant(f64),
    MulConstant(f64),
    DivConstant(f64),
    Constant(f64),
    Sqrt,
    Abs,
    Sign,
    Max,
    Min,
    Clamp(f64, f64),
    IfPositive,
    AveragedWith(f64),
    Norm,
}

use Operation::*;

/// An operation, and how far back each of its operands is: 0 for the latest value.
type Line = (Operation, [usize; 3]);

const LINES: usize = 6;

/// Starts from the parameter and the gradient, and keeps the value of its last line.
#[derive(Clone, Copy, Debug)]
struct Program([Option<Line>; LINES]);

impl Program {
    fn of(lines: &[Line]) -> Self {
        Self(std::array::from_fn(|index| lines.get(index).copied()))
    }

    fn run(self, path: Path, dtype: DType, x: &[f64], g: &[f64]) -> Vec<f64> {
        let run = Run::new(path, RuleConfig::new(self), x, dtype).step(1.0, g);
        let state = read_state(&run.optimizer, &run.param).remove(0);
        values(&state.slot::<1>("result").unwrap())
    }
}

impl Rule<1> for Program {
    const KIND: &str = "program";
    const SLOTS: [Slot; 1] = [Slot::exact("result")];
    const TAKES_NORMS: bool = true;
    type Coefficients = ();

    fn coefficients(&self, _: &mut Step) {}

    fn update<T: Real>(&self, (): (), x: T, g: T, [result]: &mut [T; 1]) -> T {
        let mut made = vec![g, x];
        for (operation, back) in self.0.into_iter().flatten() {
            let [a, b, c] = back.map(|back| made[made.len() - 1 - back % made.len()]);
            made.push(match operation {
                Add => a + b,
                Sub => a - b,
                Mul => a * b,
                Div => a / b,
                Neg => -a,
                AddConstant(k) => a + k,
                SubConstant(k) => a - k,
                MulConstant(k) => a * k,
                DivConstant(k) => a / k,
                Constant(k) => a.constant(k),
                Sqrt => a.sqrt(),
                Abs => a.abs(),
                Sign => a.sign(),
                Max => a.max(b),
                Min => a.min(b),
                Clamp(low, high) => a.clamp(low, high),
                IfPositive => a.if_positive(b, c),
                AveragedWith(decay) => a.averaged_with(b, decay),
                Norm => a.norm(),
            });
        }
        *result = made[made.len() - 1];
        x.constant(0.0)
    }
}

/// The kernel flushes subnormal state, and the executors add up a norm in different orders.
fn agree(a: &[f64], b: &[f64], tolerance: f64) -> bool {
    let agree = |(a, b): (&f64, &f64)| {
        let is_near =
            b.is_finite() && (a - b).abs() <= tolerance * b.abs() + f64::from(f32::MIN_POSITIVE);
        a == b || (a.is_nan() && b.is_nan()) || is_near
    };
    a.len() == b.len() && a.iter().zip(b).all(agree)
}

pub fn check_definitions(path: Path) {
    let (x, g) = ([-INF, -3.0, 4.0, NAN, INF], [NAN, 1.0, 1.0, 1.0, 1.0]);
    for (operation, expected) in [
        (Clamp(2.0, 1.0), [1.0, 1.0, 1.0, NAN, 1.0]),
        (Clamp(NAN, 1.0), [-INF, -3.0, 1.0, NAN, 1.0]),
        (Clamp(0.0, NAN), [0.0, 0.0, 4.0, NAN, INF]),
        (Clamp(-INF, INF), [-INF, -3.0, 4.0, NAN, INF]),
        (Clamp(INF, -INF), [-INF, -INF, -INF, NAN, -INF]),
        (Max, [-INF, 1.0, 4.0, NAN, INF]),
        (Min, [-INF, -3.0, 1.0, NAN, 1.0]),
        (Sign, [-1.0, -1.0, 1.0, NAN, 1.0]),
        (Sqrt, [NAN, NAN, 2.0, NAN, INF]),
        (IfPositive, [-INF, -3.0, 1.0, 1.0, 1.0]),
        (Norm, [NAN; 5]),
    ] {
        let found = Program::of(&[(operation, [0, 1, 0])]).run(path, F32, &x, &g);
        assert!(
            agree(&found, &expected, 0.0),
            "{operation:?} gave {found:?} on {path:?}"
        );
    }
    let found = Program::of(&[(Norm, [0; 3])]).run(path, F32, &[3.0, -INF, 4.0], &[0.0; 3]);
    assert!(agree(&found, &[5.0; 3], 1e-6), "{found:?} on {path:?}");
}

#[test]
fn each_method_is_defined_on_any_value() {
    CPU_PATHS.iter().copied().for_each(check_definitions);
}

fn number() -> impl Strategy<Value = f64> + Clone {
    let odd = proptest::sample::select(&[0.0, -0.0, 1.0, INF, -INF, NAN, 1e30, -1e30, 1e300][..]);
    prop_oneof![3 => -4.0..4.0, 1 => odd]
}

/// Those that do not magnify the rounding of a norm, as a difference would.
fn tame() -> impl Strategy<Value = Operation> {
    prop_oneof![
        3 => proptest::sample::select(&[Mul, Div, Neg, Sqrt, Abs, Sign, Max, Min, IfPositive][..]),
        1 => (number(), number()).prop_map(|(low, high)| Clamp(low, high)),
    ]
}

fn operation() -> impl Strategy<Value = Operation> {
    let with_constant: &[fn(f64) -> Operation] = &[
        AddConstant,
        SubConstant,
        MulConstant,
        DivConstant,
        Constant,
        AveragedWith,
    ];
    prop_oneof![
        6 => tame(),
        1 => proptest::sample::select(&[Add, Sub][..]),
        3 => (proptest::sample::select(with_constant), number()).prop_map(|(make, k)| make(k)),
    ]
}

/// `slack` is the relative error that the `paths` may have in any operation.
pub fn check_random_rules(paths: &[Path], dtypes: &'static [DType], cases: u32, slack: f64) {
    let config = Config {
        cases,
        rng_seed: RngSeed::Fixed(0),
        failure_persistence: None,
        ..Config::default()
    };
    proptest!(config, |(
        mut lines in proptest::collection::vec((operation(), [0..3_usize, 0..4, 0..4]), 1..=LINES - 2),
        after_a_norm in proptest::option::weighted(0.3, (tame(), [0..3_usize, 0..3, 0..3])),
        pairs in proptest::collection::vec((number(), number()), 1..40),
        dtype in proptest::sample::select(dtypes),
    )| {
        lines.extend(after_a_norm.into_iter().flat_map(|line| [(Norm, [0; 3]), line]));
        let tolerance = if after_a_norm.is_some() { 1e-5 } else { slack };
        let (program, (x, g)): (_, (Vec<_>, Vec<_>)) = (Program::of(&lines), pairs.into_iter().unzip());
        let kernel = program.run(Path::Flex, dtype, &x, &g);
        for &path in paths {
            let found = program.run(path, dtype, &x, &g);
            prop_assert!(agree(&found, &kernel, tolerance), "{path:?} gave {found:?}, not {kernel:?}");
        }
    });
}

#[test]
fn the_executors_agree_on_a_random_rule() {
    check_random_rules(&CPU_PATHS[1..], &[F32, F64], 600, 0.0);
}
