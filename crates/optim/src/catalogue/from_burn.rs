//! Converts the configs of Burn's own optimizers.
//!
//! Their fields are private, so each goes through its JSON form. Whatever is left over after the
//! known options are taken is an error, so that no option is ever dropped.

use burn::grad_clipping::GradientClippingConfig;
use burn::optim::{self as burns, decay::WeightDecayConfig, momentum::MomentumConfig};
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::OptimizerConfig;
use crate::adapter::Config;
use crate::rule::OptimizerError;
use crate::rules::*;

type Result<T> = std::result::Result<T, OptimizerError>;

struct Options(Map<String, Value>);

impl Options {
    fn of(config: &impl serde::Serialize) -> Self {
        match serde_json::to_value(config) {
            Ok(Value::Object(options)) => Self(options),
            _ => unreachable!("Burn's configs are structs of plain values"),
        }
    }

    fn take<T: DeserializeOwned>(&mut self, option: &str) -> Result<T> {
        let value = self.0.remove(option).unwrap_or_default();
        serde_json::from_value(value).map_err(|_| no_equivalent(option, "it is not finite"))
    }

    fn penalty(&mut self) -> Result<f64> {
        let decay: Option<WeightDecayConfig> = self.take("weight_decay")?;
        Ok(decay.map_or(0.0, |decay| decay.penalty.into()))
    }

    fn clipping(&mut self) -> Result<Option<GradientClippingConfig>> {
        self.take("grad_clipping")
    }

    fn finish(self) -> Result<()> {
        let is_off = |value: &Value| matches!(value, Value::Null | Value::Bool(false));
        match self.0.iter().find(|(_, value)| !is_off(value)) {
            Some((option, _)) => Err(no_equivalent(option, "Descent has no such option")),
            None => Ok(()),
        }
    }
}

fn no_equivalent(option: &str, reason: &'static str) -> OptimizerError {
    OptimizerError::NoEquivalent {
        option: option.to_owned(),
        reason,
    }
}

fn sgd(options: &mut Options) -> Result<SgdConfig> {
    let config = SgdConfig::new()
        .with_weight_decay(options.penalty()?)
        .with_grad_clipping(options.take("gradient_clipping")?);
    let Some(MomentumConfig {
        momentum,
        dampening,
        nesterov,
    }) = options.take("momentum")?
    else {
        return Ok(config);
    };
    if momentum == 0.0 && dampening != 0.0 && !nesterov {
        return Err(no_equivalent(
            "dampening",
            "Descent dampens only where there is momentum",
        ));
    }
    Ok(config
        .with_momentum(momentum)
        .with_dampening(dampening)
        .with_nesterov(nesterov))
}

/// A config with the options that have the same names and types in Burn, and with its clipping.
macro_rules! alike {
    ($config:ident, $options:ident: $($option:ident),*) => { pastey::paste! {
        $config::new()
            $(.[<with_ $option>]($options.take(stringify!($option))?))*
            .with_grad_clipping($options.clipping()?)
    }};
}

fn adagrad(options: &mut Options) -> Result<AdaGradConfig> {
    Ok(alike!(AdaGradConfig, options: lr_decay, epsilon)
        .with_epsilon_inside(false)
        .with_weight_decay(options.penalty()?))
}

fn rmsprop(options: &mut Options) -> Result<RmsPropConfig> {
    Ok(alike!(RmsPropConfig, options: momentum, centered, epsilon)
        .with_rho(options.take("alpha")?)
        .with_epsilon_inside(false)
        .with_weight_decay(options.penalty()?))
}

fn adam(options: &mut Options) -> Result<AdamConfig> {
    let config = alike!(AdamConfig, options: beta_1, beta_2, epsilon, amsgrad);
    Ok(config.with_weight_decay(options.penalty()?))
}

fn adamw(options: &mut Options) -> Result<AdamWConfig> {
    Ok(
        alike!(AdamWConfig, options: beta_1, beta_2, epsilon, amsgrad, weight_decay, cautious_weight_decay),
    )
}

fn adan(options: &mut Options) -> Result<AdanConfig> {
    Ok(alike!(AdanConfig, options: beta_1, beta_2, beta_3, epsilon, weight_decay, no_prox))
}

fn lion(options: &mut Options) -> Result<LionConfig> {
    Ok(alike!(LionConfig, options: beta_1, beta_2, weight_decay))
}

fn lamb(options: &mut Options) -> Result<LambConfig> {
    Ok(alike!(LambConfig, options: beta_1, beta_2, epsilon, weight_decay, use_trust_ratio))
}

fn adafactor(options: &mut Options) -> Result<AdafactorConfig> {
    Ok(alike!(AdafactorConfig, options:
        epsilon_1, epsilon_2, clip_threshold, decay_rate, relative_step, scale_parameter, weight_decay))
}

fn muon(options: &mut Options) -> Result<MuonConfig> {
    let MomentumConfig {
        momentum,
        dampening,
        nesterov,
    } = options.take("momentum")?;
    let scaling = match options.take("adjust_lr_fn")? {
        burns::AdjustLrFn::Original => MuonScaling::Burn,
        burns::AdjustLrFn::MatchRmsAdamW => MuonScaling::MatchAdamw,
    };
    Ok(MuonConfig::new()
        .with_momentum(momentum)
        .with_dampening(dampening)
        .with_nesterov(nesterov)
        .with_iterations(options.take("ns_steps")?)
        .with_polynomial(options.take("ns_coefficients")?)
        // Burn limits the norm of the sum of gradients, not of their mean.
        .with_min_norm(options.take::<f64>("epsilon")? * (1.0 - momentum))
        .with_scaling(scaling)
        .with_weight_decay(options.penalty()?))
}

macro_rules! conversions {
    ($($config:ident by $convert:ident,)*) => {$(
        /// Keeps Burn's values, defaults and placing of ε, so that a run gives Burn's numbers.
        impl TryFrom<burns::$config> for $config {
            type Error = OptimizerError;

            fn try_from(config: burns::$config) -> Result<Self> {
                let mut options = Options::of(&config);
                let converted = $convert(&mut options)?;
                options.finish()?;
                converted.recipe().map(|_| converted)
            }
        }

        impl TryFrom<burns::$config> for OptimizerConfig {
            type Error = OptimizerError;

            fn try_from(config: burns::$config) -> Result<Self> {
                $config::try_from(config).map(Self::from)
            }
        }
    )*};
}

conversions! {
    SgdConfig by sgd,
    AdaGradConfig by adagrad,
    RmsPropConfig by rmsprop,
    AdamConfig by adam,
    AdamWConfig by adamw,
    AdanConfig by adan,
    LionConfig by lion,
    LambConfig by lamb,
    AdafactorConfig by adafactor,
    MuonConfig by muon,
}
