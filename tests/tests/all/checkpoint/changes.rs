//! Runs whose model or options change along the way, or whose schedule has run out.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use burn::module::{Lora, ParamGroup};
use burn::nn::LinearConfig;
use burn::optim::ModuleOptimizer;
use burn::prelude::*;
use burn::tensor::DType::F32;
use descent_checkpoint::{Checkpoints, ErrorKind};
use descent_optim::{AdamConfig, Average, averaged, read_state};
use descent_schedule::FunctionConfig;
use rstest::rstest;
use tempfile::TempDir;

use super::{Fill, NetRun, blank, named, numbers, train, trained};

fn through_a_file(saved: &NetRun, mut run: NetRun) -> NetRun {
    let folder = TempDir::new().unwrap();
    let checkpoint = Checkpoints::new(&folder).save(saved).unwrap();
    checkpoint.restore(&mut run).unwrap();
    run
}

fn with_a_new_head(mut run: NetRun) -> NetRun {
    let head = LinearConfig::new(4, 1).init(&Device::flex().autodiff());
    run.model.last = head.map(&mut Fill(F32));
    run
}

#[rstest]
fn the_state_of_a_replaced_head_is_left_out(
    #[values(named("adam"), burn::optim::AdamConfig::new().init())] optimizer: ModuleOptimizer,
) {
    let start = || with_a_new_head(trained(optimizer.clone(), F32, 2));
    let resumed = through_a_file(&start(), blank(optimizer.clone()));
    // Two moments for each of the four other parameters.
    assert_eq!(resumed.optimizer.to_record().len(), 8);
    assert_eq!(numbers(&train(resumed, 5)), numbers(&train(start(), 5)));
}

/// The adapters had all of the state.
#[test]
fn a_model_is_saved_after_its_adapters_are_merged() {
    let mut run = trained(named("adam"), F32, 0);
    run.model = run.model.apply_lora(Lora::new(2, 4.0));
    let mut run = train(run, 2);
    run.model = run.model.materialize();
    let resumed = through_a_file(&run, blank(named("adam")));
    assert!(resumed.optimizer.to_record().is_empty());
    assert_eq!(numbers(&resumed), numbers(&run));
}

#[rstest]
fn another_models_optimizer_is_refused(#[values(false, true)] has_adapters: bool) {
    let start = || {
        let mut run = trained(named("adam"), F32, 0);
        if has_adapters {
            run.model = run.model.apply_lora(Lora::new(2, 4.0));
        }
        run
    };
    let (folder, mut run) = (TempDir::new().unwrap(), start());
    run.optimizer = train(start(), 1).optimizer;
    let error = Checkpoints::new(&folder).save(&run).unwrap_err();
    assert!(
        matches!(error.kind(), ErrorKind::OrphanState { .. }),
        "{error}"
    );
}

#[test]
fn an_average_begins_where_a_run_resumes_and_is_not_dropped_unasked() {
    let averaging = AdamConfig::new().with_average(Some(Average::uniform()));
    let run = through_a_file(&trained(named("adam"), F32, 2), blank(averaging.init()));
    assert_eq!(read_state(&run.optimizer, &run.model)[0].steps(), 2);
    let run = train(run, 4);
    let [third, fourth] =
        [3, 4].map(|steps| trained(named("adam"), F32, steps).model.last.weight.val());
    let mean = averaged(&run.optimizer, &run.model).last.weight.val();
    assert!(
        (mean - (third + fourth) / 2.0_f32)
            .abs()
            .max()
            .into_scalar::<f32>()
            < 1e-7
    );

    let folder = TempDir::new().unwrap();
    let checkpoint = Checkpoints::new(&folder).save(&run).unwrap();
    let error = checkpoint.restore(&mut blank(named("adam"))).unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::OptimizerMismatch { .. }));
}

#[rstest]
fn a_restore_asks_for_no_rate(#[values(false, true)] has_a_group: bool) {
    let asked = Arc::new(AtomicUsize::new(0));
    let start = || {
        let asked = asked.clone();
        let table = FunctionConfig::new(move |step| {
            asked.fetch_add(1, Ordering::Relaxed);
            [0.1, 0.05, 0.01][step as usize]
        });
        let mut run = trained(named("adam"), F32, 0);
        run.scheduler = table.init().unwrap();
        if has_a_group {
            let group = ParamGroup::ids_from_module(run.model.last.clone());
            run.scheduler = (run.scheduler).with_group(group, table.build().unwrap().scheduler());
        }
        run
    };
    let (finished, fresh) = (train(start(), 3), start());
    let before = asked.load(Ordering::Relaxed);
    assert_eq!(
        numbers(&through_a_file(&finished, fresh)),
        numbers(&finished)
    );
    assert_eq!(asked.load(Ordering::Relaxed), before);
}
