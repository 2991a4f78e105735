//! What to train with: optimizers and schedules, from flags or from a file.

use std::collections::HashSet;

use anyhow::{Context, Result, bail, ensure};
use descent_optim::OptimizerConfig;
use descent_schedule::{ConstantConfig, ScheduleConfig};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{files, presets};

const MAX_METHODS: usize = 200;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Method {
    pub name: String,
    pub optimizer: OptimizerConfig,
    pub schedule: ScheduleConfig,
}

impl Method {
    pub fn at_suggested_rate(name: &str, optimizer: OptimizerConfig) -> Self {
        Self {
            name: name.to_owned(),
            optimizer,
            schedule: ConstantConfig::new(optimizer.suggested_lr()).into(),
        }
    }

    /// The rate if it is constant, else the kind of schedule.
    pub fn rate(&self) -> String {
        match (&self.schedule, self.schedule.build()) {
            (ScheduleConfig::Constant(_), Ok(schedule)) => format!("{:?}", schedule.lr_at(0)),
            (other, _) => other.kind().to_owned(),
        }
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Methods")]
pub struct MethodArgs {
    /// An optimizer: its name, JSON, or a JSON or TOML file. Repeat it, or list names with commas
    #[arg(long, value_name = "OPTIMIZER")]
    optimizer: Vec<String>,
    /// A schedule to run each optimizer under, in the same forms. By name it is fitted to the run
    #[arg(long, value_name = "SCHEDULE")]
    schedule: Vec<String>,
    /// The rate, or the peak of a schedule given by name [default: each optimizer's suggested rate]
    #[arg(long, allow_negative_numbers = true)]
    lr: Option<f64>,
    /// A JSON or TOML file with a list of `methods`
    #[arg(long, value_name = "FILE", conflicts_with_all = ["optimizer", "schedule", "lr"])]
    config: Option<String>,
}

/// A method as the user gives it. The optimizer and the schedule are each a name or a config.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
struct Request {
    name: Option<String>,
    optimizer: Value,
    schedule: Option<Value>,
    lr: Option<f64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table with a list of `methods`")]
struct ConfigFile {
    methods: Vec<Request>,
}

impl MethodArgs {
    /// The methods for a run of `steps`, with `defaults` as the optimizers if none is named.
    pub fn resolve(&self, defaults: &[Method], steps: u64) -> Result<Vec<Method>> {
        let requests = match &self.config {
            Some(file) => files::read_config::<ConfigFile>(file)?.methods,
            None => self.requests(defaults)?,
        };
        let count = requests.len();
        ensure!(
            (1..=MAX_METHODS).contains(&count),
            "there are {count} methods, but there must be 1 to {MAX_METHODS}"
        );

        let mut names = HashSet::new();
        let mut methods = Vec::new();
        for (request, number) in requests.into_iter().zip(1..) {
            let mut method = request
                .resolve(steps)
                .with_context(|| format!("method {number}"))?;
            while !names.insert(method.name.clone()) {
                method.name = format!("{} #{number}", method.name);
            }
            methods.push(method);
        }
        Ok(methods)
    }

    fn requests(&self, defaults: &[Method]) -> Result<Vec<Request>> {
        let mut optimizers: Vec<_> = expand(&self.optimizer)?
            .into_iter()
            .map(|value| (None, value))
            .collect();
        if optimizers.is_empty() {
            for method in defaults {
                optimizers.push((Some(&method.name), serde_json::to_value(method.optimizer)?));
            }
        }
        let mut schedules: Vec<_> = expand(&self.schedule)?.into_iter().map(Some).collect();
        if schedules.is_empty() {
            schedules.push(None);
        }

        let mut requests = Vec::new();
        for (name, optimizer) in optimizers {
            requests.extend(schedules.iter().map(|schedule| Request {
                name: name.map(|name| label(name, schedule.as_ref())),
                optimizer: optimizer.clone(),
                schedule: schedule.clone(),
                lr: self.lr,
            }));
        }
        Ok(requests)
    }
}

impl Request {
    fn resolve(self, steps: u64) -> Result<Method> {
        let optimizer: OptimizerConfig = match self.optimizer {
            Value::String(name) => name.parse()?,
            config => serde_json::from_value(config)?,
        };
        let name = self
            .name
            .unwrap_or_else(|| label(optimizer.kind(), self.schedule.as_ref()));
        ensure!(
            !name.trim().is_empty() && !name.contains(char::is_control),
            "the name {name:?} is empty or has a control character"
        );
        let lr = self.lr.unwrap_or(optimizer.suggested_lr());
        let schedule = match self.schedule {
            None => ConstantConfig::new(lr).into(),
            Some(Value::String(name)) => presets::schedule(&name, lr, steps)?,
            Some(_) if self.lr.is_some() => {
                bail!("`lr` does not go with a schedule that has rates of its own")
            }
            Some(config) => serde_json::from_value(config)?,
        };
        optimizer.try_build()?;
        schedule.build()?;
        Ok(Method {
            name,
            optimizer,
            schedule,
        })
    }
}

fn label(optimizer: &str, schedule: Option<&Value>) -> String {
    match schedule.and_then(|value| value.as_str().or(value["kind"].as_str())) {
        Some(schedule) => format!("{optimizer}, {schedule}"),
        None => optimizer.to_owned(),
    }
}

/// Turns each argument into names, or into the config that it is or names.
fn expand(arguments: &[String]) -> Result<Vec<Value>> {
    let mut values = Vec::new();
    for argument in arguments {
        if argument.contains(['{', '.', '/', '\\']) {
            values.push(files::read_config(argument)?);
        } else {
            values.extend(
                argument
                    .split(',')
                    .map(|name| name.trim().to_lowercase().into()),
            );
        }
    }
    Ok(values)
}
