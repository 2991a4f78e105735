//! Rules of a user's own: what they can do, and what happens to one that breaks the contract.

use burn::tensor::DType::F64;
use rstest::rstest;

use super::support::{Path, Run, assert_close, panic_message};
use crate::{AdamConfig, OptimizerConfig, Real, Rule, RuleConfig, Slot, Step};

/// Goes back to where it started, by the sum of the rates so far, and evaluates halfway there.
#[derive(Clone, Copy)]
struct Tether;

impl Rule<5> for Tether {
    const KIND: &str = "adam";
    const SLOTS: [Slot; 5] = [
        Slot::signed("a"),
        Slot::signed("b"),
        Slot::signed("c"),
        Slot::exact("norm"),
        Slot::exact("origin"),
    ];
    const SCALARS: &[&str] = &["rates"];
    const TAKES_NORMS: bool = true;
    type Coefficients = f64;

    fn uses(&self) -> [bool; 5] {
        [false, false, false, true, true]
    }

    fn coefficients(&self, step: &mut Step) -> f64 {
        step.scalars()[0] += step.lr;
        step.scalars()[0]
    }

    fn start<T: Real>(&self, _: f64, x: T, _: T, [.., origin]: &mut [T; 5]) {
        *origin = x;
    }

    fn update<T: Real>(&self, rates: f64, x: T, g: T, [.., norm, origin]: &mut [T; 5]) -> T {
        *norm = g.norm();
        (*origin - x) * rates - (g / *norm).min(g.constant(0.7))
    }

    fn for_evaluation<T: Real>(&self, x: T, &[.., origin]: &[T; 5]) -> T {
        (x + origin) / 2.0 - 1.0
    }
}

pub fn check_every_hook(path: Path, dtype: burn::tensor::DType, tolerance: f64) {
    let config = RuleConfig::new(Tether);
    let run = Run::new(path, config, &[1.0, 2.0], dtype).step(0.25, &[3.0, 4.0]);
    assert_close(&run.values(), &[0.4, 1.3], tolerance, path);
    let run = run.through_record(config).step(0.25, &[0.0, -2.0]);
    assert_close(&run.values(), &[0.7, 2.65], tolerance, path);
    assert_close(
        &run.through_record(config).averaged(),
        &[-0.15, 1.325],
        tolerance,
        path,
    );
}

#[rstest]
fn a_rule_starts_from_the_parameter_keeps_scalars_and_names_its_weights(
    #[values(Path::Flex, Path::FlexOps)] path: Path,
) {
    check_every_hook(path, F64, 1e-14);
}

#[test]
fn a_rule_is_not_taken_for_a_built_in_one_of_its_name() {
    let run = || Run::new(Path::Flex, RuleConfig::new(Tether), &[1.0], F64).step(0.1, &[1.0]);
    let message = panic_message(|| drop(run().through_record(AdamConfig::new())));
    assert_eq!(
        message,
        "optimizer state of `custom.adam` cannot be used by `adam`"
    );
    let any = burn::optim::ModuleOptimizer::from(OptimizerConfig::from(AdamConfig::new()).build());
    assert!(
        panic_message(|| drop(any.load_record(run().optimizer.to_record())))
            .contains("`custom.adam`")
    );
}

#[derive(Clone, Copy)]
enum Fault {
    ReadsAnUnusedSlotLater,
    TakesNorms(usize),
    NestsNorms,
}

#[derive(Clone, Copy)]
struct Broken<const DECLARES_NORMS: bool>(Fault);

impl<const DECLARES_NORMS: bool> Rule<1> for Broken<DECLARES_NORMS> {
    const KIND: &str = "broken";
    const SLOTS: [Slot; 1] = [Slot::signed("spare")];
    const TAKES_NORMS: bool = DECLARES_NORMS;
    type Coefficients = u64;

    fn uses(&self) -> [bool; 1] {
        [false]
    }

    fn coefficients(&self, step: &mut Step) -> u64 {
        step.t
    }

    fn update<T: Real>(&self, t: u64, _: T, g: T, [spare]: &mut [T; 1]) -> T {
        match self.0 {
            Fault::ReadsAnUnusedSlotLater if t > 2 => g + *spare,
            Fault::ReadsAnUnusedSlotLater => g,
            Fault::TakesNorms(count) => (0..count).fold(g, |sum, _| sum + g.norm()),
            Fault::NestsNorms => (g / g.norm()).norm(),
        }
    }
}

#[rstest]
#[case(Broken::<false>(Fault::ReadsAnUnusedSlotLater), "reads its `spare`")]
#[case(Broken::<false>(Fault::TakesNorms(1)), "takes a norm, but does not set `TAKES_NORMS`")]
#[case(Broken::<true>(Fault::TakesNorms(3)), "takes 3 norms in a step, but may take at most 2")]
#[case(Broken::<true>(Fault::NestsNorms), "takes the norm of a value that depends on another")]
fn a_broken_contract_is_named(
    #[case] rule: impl Rule<1>,
    #[case] expected: &str,
    #[values(Path::Flex, Path::FlexOps)] path: Path,
) {
    let run = Run::new(path, RuleConfig::new(rule), &[1.0], F64);
    let message = panic_message(|| drop((0..3).fold(run, |run, _| run.step(0.1, &[1.0]))));
    assert!(
        message.starts_with(&format!("the rule `broken` {expected}")),
        "{message}"
    );
}

#[derive(Clone, Copy)]
struct Named<const INDEX: usize>;

impl<const INDEX: usize> Rule<2> for Named<INDEX> {
    const KIND: &str = "named";
    const SLOTS: [Slot; 2] = [
        Slot::signed("mean"),
        Slot::signed(["mean", "average", "a.b", ""][INDEX]),
    ];
    type Coefficients = ();

    fn coefficients(&self, _: &mut Step) {}

    fn update<T: Real>(&self, (): (), _: T, g: T, _: &mut [T; 2]) -> T {
        g
    }
}

#[rstest]
#[case(Named::<0>, "\"mean\": it is there twice")]
#[case(Named::<1>, "\"average\": Descent keeps")]
#[case(Named::<2>, "\"a.b\": a name is made of")]
#[case(Named::<3>, "\"\": a name is made of")]
fn a_name_that_a_record_cannot_hold_is_refused(#[case] rule: impl Rule<2>, #[case] expected: &str) {
    let message = RuleConfig::new(rule).try_build().err().unwrap().to_string();
    assert!(message.contains(expected), "{message}");
}
