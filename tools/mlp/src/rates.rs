//! The learning rates of one `--lr`.

use std::num::ParseFloatError;
use std::str::FromStr;

use anyhow::{Result, bail};

#[derive(Clone)]
pub struct Rates {
    text: String,
    values: Vec<f64>,
}

impl FromStr for Rates {
    type Err = ParseFloatError;

    fn from_str(text: &str) -> Result<Self, ParseFloatError> {
        Ok(Self {
            text: text.to_owned(),
            values: text.split(',').map(str::parse).collect::<Result<_, _>>()?,
        })
    }
}

impl Rates {
    /// They are refused if a comma is more likely a decimal mark, as in 0,001 and 1,05.
    pub fn values(&self) -> Result<&[f64]> {
        let parts = Vec::from_iter(self.text.split(','));
        let is_whole = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
        let is_a_fraction = |pair: &&[&str]| {
            let has_a_leading_zero = matches!(pair[1].as_bytes(), [b'0', b'0'..=b'9', ..]);
            is_whole(pair[0]) && (has_a_leading_zero || (pair[0] == "0" && is_whole(pair[1])))
        };
        match parts.windows(2).find(is_a_fraction) {
            Some(pair) => bail!(
                "in --lr {}, the comma divides a list of rates; write a decimal point, as in {}",
                self.text,
                pair.join(".")
            ),
            None => Ok(&self.values),
        }
    }
}
