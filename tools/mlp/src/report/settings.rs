//! A method's settings, in words.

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
