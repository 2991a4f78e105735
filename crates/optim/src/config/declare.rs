//! The macros that give every optimizer's config the same shape.

/// Declares `<Name>Config` and the alias `<Name>` from a list of options, each with its type,
/// its default and, for numbers, its [range](super::range). Weight decay and gradient clipping
/// are added to the list.
macro_rules! optimizer {
    (
        $(#[doc = $doc:literal])*
        $name:ident(lr = $lr:literal) $options:tt
    ) => {
        $crate::config::optimizer! {
            $(#[doc = $doc])*
            $name(lr = $lr, weight_decay = 0.0, decoupled = false) $options
        }
    };
    (
        $(#[doc = $doc:literal])*
        $name:ident(lr = $lr:literal, weight_decay = $decay:literal, decoupled = $decoupled:literal) {
            $($options:tt)*
        }
    ) => {
        $crate::config::optimizer! {
            @all $(#[doc = $doc])*
            $name(lr = $lr) {
                $($options)*
                /// λ, the weight decay. It is added to the gradient as λx unless it is decoupled.
                weight_decay: f64 = $decay, in NON_NEGATIVE;
                /// Applies the weight decay to the parameter directly: x ← x − ηλx.
                decoupled_weight_decay: bool = $decoupled;
            }
        }
    };
    (
        @all $(#[doc = $doc:literal])*
        $name:ident(lr = $lr:literal) {$(
            $(#[doc = $option_doc:literal])+
            $option:ident: $type:ty = $default:expr $(, in $range:ident)?;
        )*}
    ) => { pastey::paste! {
        $(#[doc = $doc])*
        ///
        /// # Options
        ///
        /// | option | default | meaning |
        /// | --- | --- | --- |
        $(#[doc = concat!(
            "| [`", stringify!($option), "`](Self::with_", stringify!($option), ") | `",
            stringify!($default), "` |", $($option_doc,)+ " |"
        )])*
        /// | [`grad_clipping`](Self::with_grad_clipping) | `None` | Clips each gradient on its own. |
        #[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
        #[serde(default, deny_unknown_fields)]
        pub struct [<$name Config>] {
            $(
                #[serde(deserialize_with = "" $name "Config::read_" $option)]
                $option: $type,
            )*
            grad_clipping: Option<$crate::config::Clipping>,
        }

        #[doc = "The optimizer that [`" $name "Config::build`] returns."]
        pub type $name = $crate::TensorOptimizer<[<$name Config>]>;

        impl Default for [<$name Config>] {
            fn default() -> Self {
                Self { $($option: $default,)* grad_clipping: None }
            }
        }

        impl [<$name Config>] {
            #[doc = concat!("A learning rate to start from: ", stringify!($lr), ".")]
            pub const SUGGESTED_LR: f64 = $lr;

            /// The default options.
            pub fn new() -> Self {
                Self::default()
            }

            $(
                $(#[doc = $option_doc])+
                #[must_use]
                pub fn [<with_ $option>](self, $option: $type) -> Self {
                    Self { $option, ..self }
                }

                fn [<read_ $option>]<'de, D: serde::Deserializer<'de>>(from: D) -> Result<$type, D::Error> {
                    $crate::config::read_option(stringify!($option), from)
                }
            )*

            /// Clips each gradient on its own, by value or by norm, before the weight decay.
            #[must_use]
            pub fn with_grad_clipping(
                self,
                grad_clipping: Option<burn::grad_clipping::GradientClippingConfig>,
            ) -> Self {
                Self { grad_clipping: grad_clipping.map(Into::into), ..self }
            }

            pub(crate) fn validate(&self) -> Result<(), $crate::OptimizerError> {
                use $crate::config::range;
                $($(range::$range.check(stringify!($option), self.$option)?;)?)*
                range::POSITIVE.check("grad_clipping", self.grad_clipping)?;
                $crate::rule::Rule::check(self)
            }

            pub(crate) fn common(&self) -> $crate::config::Common {
                $crate::config::Common {
                    weight_decay: self.weight_decay,
                    decoupled: self.decoupled_weight_decay,
                    clipping: self.grad_clipping,
                }
            }
        }

        $crate::config::constructors!([<$name Config>] => $name);
    }};
}

/// Gives a config Burn's `Config` trait and the four ways to turn it into an optimizer.
macro_rules! constructors {
    ($config:ident => $optimizer:ident) => {
        impl $config {
            /// Builds the optimizer for a whole module.
            ///
            /// # Panics
            ///
            /// If an option is out of range. [`try_init`](Self::try_init) returns the error.
            #[track_caller]
            pub fn init(&self) -> burn::optim::ModuleOptimizer {
                $crate::config::or_panic(self.try_init())
            }

            /// Builds the optimizer for a whole module, or names the option that is out of range.
            pub fn try_init(&self) -> Result<burn::optim::ModuleOptimizer, $crate::OptimizerError> {
                $crate::OptimizerConfig::from(*self).module_optimizer()
            }

            /// Builds the optimizer of single tensors, which
            /// [`ModuleOptimizer::with_group`](burn::optim::ModuleOptimizer::with_group) takes.
            /// It applies the configured gradient clipping itself.
            ///
            /// # Panics
            ///
            /// If an option is out of range. [`try_build`](Self::try_build) returns the error.
            #[track_caller]
            pub fn build(&self) -> $optimizer {
                $crate::config::or_panic(self.try_build())
            }

            /// Builds the optimizer of single tensors, or names the option that is out of range.
            pub fn try_build(&self) -> Result<$optimizer, $crate::OptimizerError> {
                $crate::TensorOptimizer::new((*self).into())
            }
        }

        impl burn::config::Config for $config {}

        impl std::fmt::Display for $config {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(&burn::config::config_to_json(self))
            }
        }
    };
}

/// Declares [`OptimizerConfig`](crate::OptimizerConfig) from one line per optimizer.
macro_rules! kinds {
    ($(#[doc = $doc:literal])* $($kind:literal => $name:ident,)*) => { pastey::paste! {
        $(#[doc = $doc])*
        #[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
        #[serde(tag = "kind")]
        #[non_exhaustive]
        pub enum OptimizerConfig {$(
            #[doc = concat!("`\"kind\": \"", $kind, "\"`")]
            #[serde(rename = $kind)]
            $name([<$name Config>]),
        )*}

        impl OptimizerConfig {
            /// The names of all optimizers, as JSON and [`str::parse`] take them.
            pub const KINDS: &[&str] = &[$($kind),*];

            /// The optimizer's name, such as `"adam"`.
            pub fn kind(&self) -> &'static str {
                match self {$(Self::$name(_) => $kind,)*}
            }

            /// A learning rate to start from.
            pub fn suggested_lr(&self) -> f64 {
                match self {$(Self::$name(_) => [<$name Config>]::SUGGESTED_LR,)*}
            }

            pub(crate) fn named(kind: &str) -> Option<Self> {
                match kind {
                    $($kind => Some([<$name Config>]::new().into()),)*
                    _ => None,
                }
            }

            pub(crate) fn validate(&self) -> Result<(), OptimizerError> {
                match self {$(Self::$name(config) => config.validate(),)*}
            }

            pub(crate) fn common(&self) -> Common {
                match self {$(Self::$name(config) => config.common(),)*}
            }

            pub(crate) fn method(&self) -> &dyn Method {
                match self {$(Self::$name(config) => config,)*}
            }

            pub(crate) fn module_optimizer(&self) -> Result<ModuleOptimizer, OptimizerError> {
                match self {$(Self::$name(config) => Ok(config.try_build()?.for_module()),)*}
            }
        }

        $(
            impl From<[<$name Config>]> for OptimizerConfig {
                fn from(config: [<$name Config>]) -> Self {
                    Self::$name(config)
                }
            }

            impl KindOf for [<$name Config>] {
                const KIND: Option<&'static str> = Some($kind);
            }

            impl Method for [<$name Config>] {
                fn slots(&self) -> &'static [&'static str] {
                    &Self::SLOTS
                }

                fn uses_slot(&self, index: usize) -> bool {
                    self.uses().get(index) == Some(&true)
                }

                fn run(&self, step: Step, grad_factor: f64, operands: Operands<'_>) -> DispatchTensor {
                    execute(&Update::new(*self, self.common(), step, grad_factor), operands)
                }
            }
        )*
    }};
}

pub(crate) use {constructors, kinds, optimizer};
