//! Parameter groups that name ids, which every process draws anew.

use burn::lr_scheduler::module_lr_scheduler::ModuleLrScheduler;
use burn::module::{ModuleMapper, Param, ParamGroup, ParamId};
use burn::prelude::*;
use burn::tensor::DType::F32;
use descent_checkpoint::{Checkpoints, Run};
use descent_optim::{AdamWConfig, MomentumConfig};
use descent_schedule::{ConstantConfig, MultiStepConfig};
use rstest::rstest;
use tempfile::TempDir;

use super::{Fill, Net, NetRun, numbers, train};

#[derive(Clone, Copy, Debug)]
enum Apart {
    Nothing,
    Rate,
    /// The two rates are equal until after the save.
    LaterRate,
    Decay,
    Kind,
}

fn grouped(model: Net, group: ParamGroup, apart: Apart) -> NetRun {
    let adamw = AdamWConfig::new();
    let rates: ModuleLrScheduler = 0.02.into();
    let (optimizer, rates) = match apart {
        Apart::Nothing => (adamw.init(), rates),
        Apart::Rate => {
            let own = ConstantConfig::new(0.1).build().unwrap().scheduler();
            (adamw.init(), rates.with_group(group, own))
        }
        Apart::LaterRate => {
            let own = MultiStepConfig::new(0.02, 0.1, vec![4])
                .build()
                .unwrap()
                .scheduler();
            (adamw.init(), rates.with_group(group, own))
        }
        Apart::Decay => {
            let own = adamw.with_weight_decay(2.0).build();
            (adamw.init().with_group(group, own, None), rates)
        }
        Apart::Kind => {
            let own = MomentumConfig::new().build();
            (adamw.init().with_group(group, own, None), rates)
        }
    };
    Run::new(model, optimizer, rates, Vec::new())
}

fn net() -> Net {
    Net::blank(4, &Device::flex()).map(&mut Fill(F32))
}

fn last_layer_of(model: &Net) -> ParamGroup {
    ParamGroup::ids_from_module(model.last.clone())
}

fn fresh(model: Net, apart: Apart) -> NetRun {
    let group = last_layer_of(&model);
    grouped(model, group, apart)
}

fn resumed(saved: NetRun, mut run: NetRun) -> Vec<f64> {
    let folder = TempDir::new().unwrap();
    let checkpoint = Checkpoints::new(&folder).save(&train(saved, 2)).unwrap();
    checkpoint.restore(&mut run).unwrap();
    numbers(&train(run, 8))
}

#[rstest]
fn a_group_of_ids_survives_a_restore(
    #[values(Apart::Rate, Apart::LaterRate, Apart::Decay, Apart::Kind)] apart: Apart,
) {
    let unbroken = numbers(&train(fresh(net(), apart), 8));
    assert_ne!(unbroken, numbers(&train(fresh(net(), Apart::Nothing), 8)));
    assert_eq!(resumed(fresh(net(), apart), fresh(net(), apart)), unbroken);
}

#[rstest]
fn a_group_that_names_the_saved_ids_survives_too(
    #[values(Apart::Rate, Apart::Decay, Apart::Kind)] apart: Apart,
) {
    let first = net();
    let with_stored_group = grouped(net(), last_layer_of(&first), apart);
    assert_eq!(
        resumed(fresh(first, apart), with_stored_group),
        numbers(&train(fresh(net(), apart), 8))
    );
}

struct Numbered(u64);

impl ModuleMapper for Numbered {
    fn map_float<const D: usize>(&mut self, mut param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        self.0 += 1;
        param.id = ParamId::from(self.0);
        param
    }
}

/// The record's table of contents then grows or shrinks, or one id takes another's place.
#[rstest]
#[case(0, u64::MAX - 100)]
#[case(u64::MAX - 100, 0)]
#[case(0, 1)]
fn ids_of_any_length_can_replace_each_other(#[case] saved: u64, #[case] own: u64) {
    let [saved, own] = [saved, own].map(|id| fresh(net().map(&mut Numbered(id)), Apart::Decay));
    assert_eq!(
        resumed(saved, own),
        numbers(&train(fresh(net(), Apart::Decay), 8))
    );
}
