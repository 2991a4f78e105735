//! A method's settings, in words and as the Rust that builds it.

use std::fmt::Debug;

use descent_schedule::ScheduleConfig;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::methods::Method;

pub fn in_words(method: &Method) -> String {
    format!(
        "{}: {}; schedule {}.",
        method.name,
        words(&json!(method.optimizer)),
        words(&json!(method.schedule))
    )
}

/// An option that is off goes unsaid.
fn words(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) => format!("({})", Vec::from_iter(items.iter().map(words)).join(", ")),
        Value::Object(fields) => {
            let options = fields.iter().filter_map(|(name, value)| match value {
                _ if name == "kind" => None,
                _ if name.ends_with("multiplier") && *value == 1.0 => None,
                Value::Null | Value::Bool(false) => None,
                Value::Bool(true) => Some(name.clone()),
                Value::Object(_) => Some(format!("{name} = ({})", words(value))),
                _ => Some(format!("{name} = {}", words(value))),
            });
            let kind = value["kind"]
                .as_str()
                .map_or_else(String::new, |kind| format!("{kind} with "));
            kind + &Vec::from_iter(options).join(", ")
        }
        other => other.to_string(),
    }
}

pub fn in_rust(method: &Method) -> String {
    format!(
        "use descent_optim::*;\nuse descent_schedule::*;\n\n\
         let mut optimizer = {}.init();\n\
         let mut scheduler = {}.init()?;\n\
         // In the loop: model = optimizer.step(scheduler.step(), model, grads);",
        expression(&method.optimizer, "OptimizerConfig"),
        expression(&method.schedule, "ScheduleConfig"),
    )
}

trait Config: Debug + PartialEq + Serialize + DeserializeOwned {}

impl<C: Debug + PartialEq + Serialize + DeserializeOwned> Config for C {}

/// Calls of its builder where those can say it, and else its JSON.
fn expression<C: Config>(config: &C, of_any_kind: &str) -> String {
    builder(config).unwrap_or_else(|| {
        format!(
            "serde_json::from_str::<{of_any_kind}>(r#\"{}\"#)?",
            json!(config)
        )
    })
}

/// An option without which the config does not parse is an argument of `new`. Any other that differs
/// from its default gets a call.
fn builder<C: Config>(config: &C) -> Option<String> {
    let (printed, Value::Object(fields)) = (format!("{config:?}"), json!(config)) else {
        return None;
    };
    let type_name = printed.split(['(', ' ']).nth(1)?;
    let mut options = Vec::new();
    for (name, value) in fields.iter().filter(|(name, _)| *name != "kind") {
        let mut others = fields.clone();
        others.remove(name);
        let without = serde_json::from_value::<C>(others.into()).ok();
        if without.as_ref() != Some(config) {
            let (before, after) = printed.split_once(&format!(" {name}: "))?;
            options.push((
                before.len(),
                name,
                literal(name, value, after)?,
                without.is_none(),
            ));
        }
    }
    // In the order of their declaration, which is that of the arguments.
    options.sort();
    let (mut arguments, mut calls) = (Vec::new(), String::new());
    for (_, name, literal, is_required) in options {
        match is_required {
            true => arguments.push(literal),
            false => calls += &format!(".with_{name}({literal})"),
        }
    }
    Some(format!("{type_name}::new({}){calls}", arguments.join(", ")))
}

/// `printed` starts with the value as `Debug` has it.
fn literal(name: &str, value: &Value, printed: &str) -> Option<String> {
    let plain = printed.split([',', ' ']).next()?;
    match (name, value) {
        (_, Value::Number(_) | Value::Bool(_)) => Some(plain.to_owned()),
        ("state_precision", _) => Some(format!("StatePrecision::{plain}")),
        ("milestones", _) => Some(format!("vec!{value}")),
        ("schedule", _) => builder(&serde_json::from_value::<ScheduleConfig>(value.clone()).ok()?),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use descent_optim::*;
    use descent_schedule::*;

    use super::expression;

    /// The code that is written for each config is the code that built it here.
    #[test]
    fn the_written_code_is_code_that_compiles() -> serde_json::Result<()> {
        macro_rules! check {
            ($any:ident: $($code:expr;)*) => {$(
                let written = expression(&$any::from($code), stringify!($any));
                assert_eq!(written.replace(' ', ""), stringify!($code).replace([' ', '\n'], ""));
            )*};
        }
        check! { OptimizerConfig:
            LionConfig::new();
            AdamWConfig::new().with_epsilon(1e-6).with_amsgrad(true).with_state_precision(StatePrecision::Int8);
            AdaSmoothDeltaConfig::new().with_rho_2(0.9).with_window(Some(157));
        }
        check! { ScheduleConfig:
            ConstantConfig::new(1.0);
            StepConfig::new(0.1, 0.5, 20);
            MultiStepConfig::new(0.1, 0.2, vec![5, 7]);
            WarmupConfig::new(10, CosineConfig::new(0.003, 90).with_final_lr(1e-5));
        }

        let averaged =
            OptimizerConfig::from(SgdConfig::new().with_average(Some(Average::exponential(0.9))));
        let written = expression(&averaged, "OptimizerConfig");
        let json = written.split(['#']).nth(1).unwrap().trim_matches('"');
        assert_eq!(serde_json::from_str::<OptimizerConfig>(json)?, averaged);
        Ok(())
    }
}
