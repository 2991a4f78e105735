//! What to train with: optimizers and schedules, from flags or from a file.

use std::collections::HashSet;

use anyhow::{Context, Result, bail, ensure};
use descent_optim::OptimizerConfig;
use descent_schedule::{ConstantConfig, ScheduleConfig};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::rates::Rates;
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
    /// The rate, or the peak of a schedule given by name. List several with commas [default: each
    /// optimizer's suggested rate]
    #[arg(long, allow_negative_numbers = true)]
    lr: Vec<Rates>,
    /// A JSON or TOML file with a list of `methods`
    #[arg(long, value_name = "FILE", conflicts_with_all = ["optimizer", "schedule", "lr"])]
    config: Option<String>,
}

/// A method as the user gives it. The optimizer and the schedule are each a name or a config.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Request {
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

/// What `--help` ends with.
pub fn help() -> String {
    let lines = |names: String| {
        let names = Vec::from_iter(names.split_inclusive(", "));
        Vec::from_iter(
            names
                .chunks(7)
                .map(|line| line.concat().trim_end().to_owned()),
        )
        .join("\n  ")
    };
    format!(
        "Optimizers:\n  {}\n\nSchedules:\n  {}\n\nExample:\n  \
         descent-mlp compare --dataset census --optimizer adamw,lion --schedule cosine --tune --seed 0,1,2",
        lines(OptimizerConfig::KINDS.join(", ")),
        lines(presets::names())
    )
}

impl MethodArgs {
    /// The methods for a run of `steps`, with `defaults` as the optimizers if none is named.
    pub fn resolve(&self, defaults: &[Method], steps: u64) -> Result<Vec<Method>> {
        let mut requests = self.without_several_rates(defaults)?;
        if let Some(rates) = self.several_rates()? {
            ensure_few(requests.len() * rates.len())?;
            let at = |request: &Request, rate: f64| Request {
                name: Some(format!("{} at {rate:?}", request.name())),
                ..request.at(rate)
            };
            requests = requests
                .iter()
                .flat_map(|request| rates.iter().map(|&rate| at(request, rate)))
                .collect();
        }
        resolve_all(&requests, steps)
    }

    pub fn several_rates(&self) -> Result<Option<Vec<f64>>> {
        Ok(Some(self.rates()?).filter(|rates| rates.len() > 1))
    }

    fn rates(&self) -> Result<Vec<f64>> {
        Ok(self
            .lr
            .iter()
            .map(Rates::values)
            .collect::<Result<Vec<_>>>()?
            .concat())
    }

    /// One for each method, whatever the number of rates.
    pub fn without_several_rates(&self, defaults: &[Method]) -> Result<Vec<Request>> {
        let requests = match &self.config {
            Some(file) => files::read_config::<ConfigFile>(file)?.methods,
            None => self.requests(defaults)?,
        };
        ensure_few(requests.len())?;
        Ok(requests.into_iter().map(Request::in_lower_case).collect())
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

        let (mut requests, lr) = (Vec::new(), self.rates()?.first().copied());
        for (name, optimizer) in optimizers {
            requests.extend(schedules.iter().map(|schedule| Request {
                name: name.map(|name| label(name, schedule.as_ref())),
                optimizer: optimizer.clone(),
                schedule: schedule.clone(),
                lr,
            }));
        }
        Ok(requests)
    }
}

fn ensure_few(count: usize) -> Result<()> {
    ensure!(
        (1..=MAX_METHODS).contains(&count),
        "there are {count} methods, but there must be 1 to {MAX_METHODS}"
    );
    Ok(())
}

/// Each gets a name of its own.
pub fn resolve_all(requests: &[Request], steps: u64) -> Result<Vec<Method>> {
    let mut names = HashSet::new();
    let mut methods = Vec::new();
    for (request, number) in requests.iter().zip(1..) {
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

impl Request {
    pub fn at(&self, rate: f64) -> Self {
        Self {
            lr: Some(rate),
            ..self.clone()
        }
    }

    /// The rate that it runs at or peaks at. `None` under a schedule that has rates of its own.
    pub fn rate(&self) -> Result<Option<f64>> {
        let suggested = self.optimizer()?.suggested_lr();
        Ok(self
            .schedule
            .as_ref()
            .is_none_or(Value::is_string)
            .then(|| self.lr.unwrap_or(suggested)))
    }

    /// Its schedule, if that is a named one, before it is scaled to reach its peak.
    pub fn unscaled_preset(&self, steps: u64) -> Result<Option<ScheduleConfig>> {
        let named = self
            .schedule
            .as_ref()
            .and_then(Value::as_str)
            .zip(self.rate()?);
        named
            .map(|(name, lr)| presets::unscaled(name, lr, steps))
            .transpose()
    }

    fn in_lower_case(mut self) -> Self {
        lower_the_kinds(&mut self.optimizer);
        self.schedule.iter_mut().for_each(lower_the_kinds);
        self
    }

    fn name(&self) -> String {
        let of_kinds = || {
            label(
                kind(&self.optimizer).unwrap_or_default(),
                self.schedule.as_ref(),
            )
        };
        self.name.clone().unwrap_or_else(of_kinds)
    }

    fn optimizer(&self) -> Result<OptimizerConfig> {
        Ok(match &self.optimizer {
            Value::String(name) => name.parse()?,
            config => serde_json::from_value(config.clone())?,
        })
    }

    pub fn resolve(&self, steps: u64) -> Result<Method> {
        let (optimizer, name) = (self.optimizer()?, self.name());
        ensure!(
            !name.trim().is_empty() && !name.contains(char::is_control),
            "the name {name:?} is empty or has a control character"
        );
        let lr = self.lr.unwrap_or(optimizer.suggested_lr());
        let schedule = match &self.schedule {
            None => ConstantConfig::new(lr).into(),
            Some(Value::String(name)) => presets::schedule(name, lr, steps)?,
            Some(_) if self.lr.is_some() => {
                bail!("`lr` does not go with a schedule that has rates of its own")
            }
            Some(config) => serde_json::from_value(config.clone())?,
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
    match schedule.and_then(kind) {
        Some(schedule) => format!("{optimizer}, {schedule}"),
        None => optimizer.to_owned(),
    }
}

fn kind(value: &Value) -> Option<&str> {
    value.as_str().or(value["kind"].as_str())
}

/// In a name, or anywhere in a config.
pub fn lower_the_kinds(value: &mut Value) {
    match value {
        Value::String(name) => *name = name.trim().to_lowercase(),
        Value::Array(items) => items.iter_mut().for_each(lower_the_kinds),
        Value::Object(fields) => {
            for (_, field) in fields
                .iter_mut()
                .filter(|(name, field)| *name == "kind" || !field.is_string())
            {
                lower_the_kinds(field);
            }
        }
        _ => {}
    }
}

/// Whether an argument is a config or names its file, rather than being the name of a kind.
pub fn is_config(argument: &str) -> bool {
    argument.contains(['{', '.', '/', '\\'])
}

/// Turns each argument into names, or into the config that it is or names.
fn expand(arguments: &[String]) -> Result<Vec<Value>> {
    let mut values = Vec::new();
    for argument in arguments {
        if is_config(argument) {
            values.push(files::read_config(argument)?);
        } else {
            values.extend(argument.split(',').map(Value::from));
        }
    }
    values.iter_mut().for_each(lower_the_kinds);
    Ok(values)
}
