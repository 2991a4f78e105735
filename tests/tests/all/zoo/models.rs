//! The models of the zoo. Each is a change to one plain network.

use burn::module::{Lora, ModuleMapper, Param, QLora, Quantizer};
use burn::nn::{
    BatchNorm, BatchNormConfig, Dropout, DropoutConfig, Initializer, Linear, LinearConfig,
    LinearLayout,
};
use burn::prelude::*;
use burn::tensor::DType;
use burn::tensor::quantization::{Calibration, QuantValue};

use crate::seeded::seeded;

#[derive(Module, Debug)]
pub struct Tower {
    pub linear: Linear,
    pub norm: Option<BatchNorm>,
    /// It drops nothing, but has a switch.
    pub dropout: Dropout,
    /// No parameter, so that no visitor sees it.
    pub shift: Tensor<1>,
}

#[derive(Module, Debug)]
pub struct Net {
    pub towers: Vec<Tower>,
    pub inner: Vec<Net>,
}

pub type Kind = fn(Net) -> Net;

pub const ZOO: &[(&str, Kind)] = &[
    ("plain", |net| net),
    ("frozen part", |net| first(net, Tower::freeze)),
    ("valid part", |net| first(net, |tower| tower.valid())),
    ("all valid", |net| net.valid()),
    ("valid part, no norms", |net| {
        first(each(net, without_norm), |tower| tower.valid())
    }),
    ("checkpointing", |net| each(net, checkpointed)),
    ("checkpointing, valid part", |net| {
        first(each(net, checkpointed), |tower| tower.valid())
    }),
    ("lora", |net| {
        first(net, |t| t.apply_lora(Lora::new(2, 4.0)))
    }),
    ("qlora", |net| first(net, with_qlora)),
    ("tied weights", |mut net| {
        net.towers[1].linear = net.towers[0].linear.clone();
        net
    }),
    ("shared norm", |mut net| {
        net.towers[1].norm = net.towers[0].norm.clone();
        net
    }),
    ("frozen target", |net| {
        beside(net, |t| t.valid().train().freeze())
    }),
    ("valid target", |net| beside(net, Tower::valid)),
    ("mixed types", |net| {
        let net = first(net, |tower| cast(tower, DType::BF16));
        beside(net, |_| cast(tower(), DType::F64))
    }),
    ("column-major", |net| {
        let layer = LinearConfig::new(4, 3).with_layout(LinearLayout::Col);
        let linear = seeded(layer.init(&device()));
        first(net, |tower| Tower { linear, ..tower })
    }),
    ("lazy", |net| {
        let layer = LinearConfig::new(4, 3).with_initializer(Initializer::Constant { value: 0.25 });
        let linear = layer.init(&device());
        first(net, |tower| Tower { linear, ..tower })
    }),
    ("two devices", |net| {
        #[allow(deprecated)]
        first(net, |tower| tower.fork(&Device::ndarray().autodiff()))
    }),
    ("nested", |net| Net {
        towers: vec![tower().freeze()],
        inner: vec![net],
    }),
];

pub fn device() -> Device {
    Device::flex().autodiff()
}

fn tower() -> Tower {
    Tower {
        linear: seeded(LinearConfig::new(4, 3).init(&device())),
        norm: Some(seeded(BatchNormConfig::new(3).init(&device()))),
        dropout: DropoutConfig::new(0.0).init(),
        shift: Tensor::from_floats([0.5, -0.25, 1.0], &device()),
    }
}

impl Net {
    pub fn new() -> Self {
        Self {
            towers: vec![tower(), tower()],
            inner: Vec::new(),
        }
    }

    pub fn all_towers(&self) -> Vec<&Tower> {
        let inner = self.inner.iter().flat_map(Self::all_towers);
        self.towers.iter().chain(inner).collect()
    }

    /// The loss of each tower that a gradient can come from, on a batch that `phase` decides.
    pub fn losses(&self, phase: f64) -> Vec<Tensor<1>> {
        let losses = self.all_towers().into_iter().filter_map(|tower| {
            let weight = tower.linear.weight.val();
            let values = Vec::from_iter((0..20).map(|i| (phase + 1.7 * f64::from(i)).sin()));
            let data = TensorData::new(values, [5, 4]).convert_dtype(weight.dtype());
            let x = Tensor::<2>::from_data(data, (&weight.device(), weight.dtype()));
            let mut x = tower.dropout.forward(tower.linear.forward(x));
            if let Some(norm) = &tower.norm {
                x = norm.forward(x);
            }
            let loss = (x.tanh() - tower.shift.clone().unsqueeze()).square().mean();
            loss.is_tracked().then_some(loss)
        });
        losses.collect()
    }
}

/// Batch norm holds its latest statistics aside, where a change would not see them.
fn first(mut net: Net, change: impl FnOnce(Tower) -> Tower) -> Net {
    let tower = net.towers.remove(0);
    if let Some(norm) = &tower.norm {
        drop(norm.running_mean.valid());
        drop(norm.running_var.valid());
    }
    net.towers.insert(0, change(tower));
    net
}

fn each(net: Net, change: fn(Tower) -> Tower) -> Net {
    (0..2).fold(net, |net, _| {
        let mut net = first(net, change);
        net.towers.rotate_left(1);
        net
    })
}

fn beside(mut net: Net, make: impl FnOnce(&Tower) -> Tower) -> Net {
    net.towers.push(make(&net.towers[0]));
    net
}

fn without_norm(tower: Tower) -> Tower {
    Tower {
        norm: None,
        ..tower
    }
}

fn with_qlora(tower: Tower) -> Tower {
    let scheme = (device().settings().quantization.scheme).with_value(QuantValue::Q8S);
    let mut quantizer = Quantizer::new(Calibration::MinMax, scheme);
    quantizer.set_param_group(burn::module::ParamGroup::from_path("weight"));
    let linear = (tower.linear).apply_qlora(QLora::new(Lora::new(2, 4.0), quantizer));
    Tower { linear, ..tower }
}

/// Puts each tensor on a device with gradient checkpointing, or in another type.
struct Remake(Device, Option<DType>);

impl Remake {
    fn tensor<const D: usize>(&self, old: Tensor<D>) -> Tensor<D> {
        let dtype = self.1.unwrap_or(old.dtype());
        Tensor::from_data(old.to_data().convert_dtype(dtype), (&self.0, dtype))
            .set_require_grad(old.is_require_grad())
    }

    fn tower(mut self, mut tower: Tower) -> Tower {
        tower.shift = self.tensor(tower.shift);
        tower.map(&mut self)
    }
}

impl ModuleMapper for Remake {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        param.map(|old| self.tensor(old))
    }
}

fn checkpointed(tower: Tower) -> Tower {
    Remake(device().gradient_checkpointing(), None).tower(tower)
}

fn cast(tower: Tower, dtype: DType) -> Tower {
    Remake(device(), Some(dtype)).tower(tower)
}
