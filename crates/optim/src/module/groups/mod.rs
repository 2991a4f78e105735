//! Parameter groups.

mod group;
mod info;
mod select;
mod table;

use std::any::{Any, type_name};
use std::collections::{HashMap, HashSet};
use std::fmt;
use std::slice::IterMut;
use std::sync::Arc;

use burn::module::{Module, ParamId};
use burn::optim::{ModuleOptimizer, Optimizer};
use descent_module::record::Reading;

use crate::adapter::{Config, ConvWeight, PlainConfig, Scheduled};
use crate::rule::{OptimizerError, or_panic, range};
use group::{Choice, Group};
pub use info::ParamInfo;
use info::Role;
pub use select::Select;

/// The optimizer of any `config` for `model`, with no weight decay on biases, norms and embeddings. It is short
/// for [`Groups::new`], which says what it does to each parameter.
///
/// `also` spares others, by their path or by that of a module: `"head"`, `"blocks.0.position"`. Under
/// [Muon](crate::MuonConfig) all that are spared take its Adam step, so name the output layer.
///
/// ```
/// use burn::{nn::LinearConfig, prelude::*};
/// use descent_optim::{AdamWConfig, grouped};
///
/// let model = LinearConfig::new(4, 2).init(&Device::default().autodiff());
/// let optimizer = grouped(AdamWConfig::new().with_weight_decay(0.1), &model, &[])?;
/// # Ok::<(), descent_optim::OptimizerError>(())
/// ```
///
/// # Errors
///
/// If an option is out of range or does not suit a parameter, or if a path in `also` has no parameter.
pub fn grouped<C: Config>(
    config: C,
    model: &impl Module,
    also: &[&str],
) -> Result<ModuleOptimizer, OptimizerError> {
    let mut groups = Groups::new(config, model);
    let mut ids = HashSet::new();
    for &path in also {
        ids.extend(Select::from(path).ids(&groups.infos, "also")?);
    }
    groups.spare_ids(&ids, Reading::Either);
    groups.try_init()
}

/// Builds an optimizer with parameter groups. Print it to see each group's options, parameters and bytes of state.
///
/// Each call changes the parameters that it [selects](Select), on top of the calls before it. A selection that
/// matches nothing is an error. The groups are made of paths, so they hold after any kind of restore, and the
/// optimizer must step the very model that they were made for, not one of its fields.
///
/// ```
/// use burn::{nn::{Linear, LinearConfig}, prelude::*};
/// use descent_optim::{AdamWConfig, Groups, SgdConfig};
///
/// #[derive(Module, Debug)]
/// struct Model {
///     blocks: Vec<Linear>,
///     head: Linear,
/// }
///
/// let layer = || LinearConfig::new(4, 4).init(&Device::default().autodiff());
/// let model = Model { blocks: vec![layer(), layer()], head: layer() };
/// let groups = Groups::new(AdamWConfig::new().with_weight_decay(0.1), &model)
///     .layer_decay(0.5, ["blocks.*"])?
///     .change("blocks.0", |config| config.with_beta_2(0.95))?
///     .replace("head", SgdConfig::new().with_lr_multiplier(10.0))?;
/// println!("{groups}");
/// let optimizer = groups.init();
/// # Ok::<(), descent_optim::OptimizerError>(())
/// ```
#[derive(Clone)]
pub struct Groups<C> {
    base: Scheduled<C>,
    infos: Vec<ParamInfo>,
    groups: Vec<Group>,
}

impl<C: PlainConfig> Groups<C> {
    /// The usual groups of `model`.
    ///
    /// | parameters | treatment |
    /// | --- | --- |
    /// | Those of rank 1, and those named `bias` | [spared](Self::spare) |
    /// | The table of Burn's `Embedding`, and its LoRA factors | spared |
    /// | Those with only one axis longer than 1, such as a class token or a layer scale, unless they are the weight of one of Burn's layers | spared |
    /// | The weights of Burn's convolutions | Muon reads them in their own [`layout`](crate::MuonLayout). |
    /// | Those weights, and any other of rank 4 or more | Adafactor factors their [longest axes](crate::FactoredAxes). |
    ///
    /// A shape does not show stacked experts or a fused query, key and value. Give those Muon's `layout` or
    /// `split` with [`change`](Self::change).
    ///
    /// A parameter keeps its group when its rows change. So to resume such a run, make the groups from a model with
    /// the shapes that the run began with. A checkpoint refuses groups that read a shape the other way.
    pub fn new(config: impl Config<Plain = C>, model: &impl Module) -> Self {
        Self::of(config, info::infos(model), Reading::Matrix)
    }

    /// One group, in which no parameter gets any treatment of its own.
    pub fn plain(config: impl Config<Plain = C>, model: &impl Module) -> Self {
        let mut infos = info::infos(model);
        infos.iter_mut().for_each(|info| info.role = Role::Weight);
        Self::of(config, infos, Reading::Either)
    }

    /// Gives the selection no weight decay. Under Muon and LAMB it takes Adam's step, and under LARS momentum's.
    pub fn spare<'a>(mut self, select: impl Into<Select<'a>>) -> Result<Self, OptimizerError> {
        self.spare_ids(&self.ids(select)?, Reading::Either);
        Ok(self)
    }

    /// Changes any options of the selection. A change outranks a schedule that an option had.
    ///
    /// # Errors
    ///
    /// Also if a parameter has been given an optimizer of another type.
    pub fn change<'a>(
        self,
        select: impl Into<Select<'a>>,
        change: impl Fn(C) -> C + Send + Sync + 'static,
    ) -> Result<Self, OptimizerError> {
        let change = Arc::new(change);
        self.edit(select, |config| {
            let change = change.clone();
            config.then(move |config| change(config))
        })
    }

    /// Lets an option of the selection [follow a schedule](Scheduled). It fails as [`change`](Self::change) does.
    pub fn schedule<'a>(
        self,
        select: impl Into<Select<'a>>,
        set: impl Fn(C, f64) -> C + Send + Sync + 'static,
        schedule: impl Fn(u64) -> f64 + Send + Sync + 'static,
    ) -> Result<Self, OptimizerError> {
        let both = Arc::new((set, schedule));
        self.edit(select, |config| {
            let [first, second] = [both.clone(), both.clone()];
            config.with_schedule(
                move |config, value| first.0(config, value),
                move |step| second.1(step),
            )
        })
    }

    /// Gives the selection another of Descent's optimizers. What was spared stays so, and so does a layer's rate.
    pub fn replace<'a>(
        mut self,
        select: impl Into<Select<'a>>,
        config: impl Config,
    ) -> Result<Self, OptimizerError> {
        let ids = self.ids(select)?;
        for group in self.chosen(&ids) {
            group.optimizer = Choice::Descents(Arc::new(config.to_scheduled()));
            if group.is_spared {
                group.give(Role::Spared);
            }
        }
        self.suit_kernels(&ids);
        Ok(self)
    }

    /// Gives the selection an optimizer of Burn's or of another library, with its own options for all of it.
    pub fn replace_with_other<'a, O: Optimizer>(
        mut self,
        select: impl Into<Select<'a>>,
        optimizer: O,
    ) -> Result<Self, OptimizerError> {
        let add =
            move |whole: ModuleOptimizer, group| whole.with_group(group, optimizer.clone(), None);
        let other = Choice::Other(type_name::<O>(), Arc::new(add));
        for group in self.chosen(&self.ids(select)?) {
            group.optimizer = other.clone();
        }
        Ok(self)
    }

    /// Layer-wise decay of the learning rate: the last of the `layers` gets `decay` times the rate, the one before
    /// it `decay`², and so on. What is in no layer, such as the head, keeps the whole rate.
    ///
    /// The layers are [patterns](Select), from the input to the output. One with a `*` is a layer for each module that it
    /// matches, so a transformer's are `["tokens|positions", "blocks.*"]`. A parameter that is in several belongs to
    /// the first. Its share multiplies its `lr_multiplier`.
    pub fn layer_decay<'a>(
        mut self,
        decay: f64,
        layers: impl IntoIterator<Item = &'a str>,
    ) -> Result<Self, OptimizerError> {
        range::FRACTION.check("layer_decay", decay)?;
        let mut all = Vec::new();
        for pattern in layers {
            all.extend(select::layers(pattern, &self.infos, "layer_decay")?);
        }
        let (count, mut layer_of) = (all.len(), HashMap::new());
        for (layer, ids) in all.into_iter().enumerate().rev() {
            layer_of.extend(ids.into_iter().map(|id| (id, layer)));
        }
        for group in self.split_by(|id| layer_of.get(&id).copied()) {
            let depth = count - layer_of[&group.members[0].id];
            group.share *= decay.powf(depth as f64);
        }
        Ok(self)
    }

    /// Builds the optimizer.
    ///
    /// # Panics
    ///
    /// Where [`try_init`](Self::try_init) returns an error.
    #[track_caller]
    pub fn init(&self) -> ModuleOptimizer {
        or_panic(self.try_init())
    }

    /// Builds the optimizer, or names the option that is out of range or does not suit a parameter.
    pub fn try_init(&self) -> Result<ModuleOptimizer, OptimizerError> {
        let mut base = self.base.recipe()?;
        if let Some(rest) = self.groups.iter().find(|group| group.is_unchanged) {
            base = rest.recipe()?.unwrap_or(base);
        }
        (self.groups.iter()).try_fold(self.base.for_module(base), |whole, group| {
            group.add_to(whole)
        })
    }

    fn of(config: impl Config<Plain = C>, infos: Vec<ParamInfo>, reading: Reading) -> Self {
        let base = config.to_scheduled();
        let all = Group {
            members: infos.clone(),
            optimizer: Choice::Descents(Arc::new(base.clone())),
            is_spared: false,
            reading,
            is_for_kernels: false,
            share: 1.0,
            is_unchanged: true,
        };
        let (groups, ids) = (vec![all], infos.iter().map(ParamInfo::id).collect());
        let mut groups = Self {
            base,
            infos,
            groups,
        };
        groups.spare_ids(&groups.with_role(Role::Spared), Reading::Vector);
        groups.suit_kernels(&ids);
        groups
    }

    fn ids<'a>(&self, select: impl Into<Select<'a>>) -> Result<HashSet<ParamId>, OptimizerError> {
        select.into().ids(&self.infos, "groups")
    }

    fn with_role(&self, role: Role) -> HashSet<ParamId> {
        (self.infos.iter().filter(|info| info.role == role))
            .map(ParamInfo::id)
            .collect()
    }

    /// Splits these parameters off their groups, and returns their new ones.
    fn chosen(&mut self, ids: &HashSet<ParamId>) -> IterMut<'_, Group> {
        self.split_by(|id| ids.contains(&id).then_some(0))
    }

    /// The same for the parameters that have a `key`. Each key gets groups of its own, in the keys' order.
    fn split_by(&mut self, key: impl Fn(ParamId) -> Option<usize>) -> IterMut<'_, Group> {
        let mut new = Vec::from_iter(
            self.groups
                .iter_mut()
                .flat_map(|group| group.split_off(&key)),
        );
        new.sort_by_key(|(key, _)| *key);
        self.groups.retain(|group| !group.members.is_empty());
        let first = self.groups.len();
        self.groups.extend(new.into_iter().map(|(_, group)| group));
        self.groups[first..].iter_mut()
    }

    fn spare_ids(&mut self, ids: &HashSet<ParamId>, reading: Reading) {
        for group in self.chosen(ids) {
            group.give(Role::Spared);
            group.reading = reading;
        }
    }

    /// A kernel leaves its group only if it needs other options.
    fn suit_kernels(&mut self, among: &HashSet<ParamId>) {
        for kernel in [
            ConvWeight::Plain,
            ConvWeight::Transposed,
            ConvWeight::Likely,
        ] {
            let changed = self
                .groups
                .iter()
                .filter(|group| group.is_changed_by(kernel));
            let ids: HashSet<_> = changed
                .flat_map(|group| &group.members)
                .map(ParamInfo::id)
                .collect();
            let ids = &(&ids & among) & &self.with_role(Role::Kernel(kernel));
            self.chosen(&ids)
                .for_each(|group| group.give(Role::Kernel(kernel)));
        }
    }

    fn edit<'a>(
        mut self,
        select: impl Into<Select<'a>>,
        edit: impl Fn(Scheduled<C>) -> Scheduled<C>,
    ) -> Result<Self, OptimizerError> {
        for group in self.chosen(&self.ids(select)?) {
            let config = match &group.optimizer {
                Choice::Descents(config) => {
                    (config.as_ref() as &dyn Any).downcast_ref::<Scheduled<C>>()
                }
                Choice::Other(..) => None,
            };
            let Some(config) = config else {
                let path = &group.members[0].path;
                let reason =
                    format!("`{path}` has been given another optimizer; give that one its options");
                return Err(OptimizerError::unsuitable("groups", reason));
            };
            group.optimizer = Choice::Descents(Arc::new(edit(config.clone())));
        }
        Ok(self)
    }
}

impl<C> fmt::Display for Groups<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        table::write(&self.groups, &self.infos, f)
    }
}

impl<C> fmt::Debug for Groups<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
