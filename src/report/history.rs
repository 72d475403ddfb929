//! The requests that lead to a leak.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// One turn of a program's main loop, or several that are alike.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Request {
    /// From 1. A stretch that is leapt over counts as one.
    pub number: usize,
    /// How often it is made in a row, in decimal, if that is more than once.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub times: Option<String>,
    /// The inputs that it reads.
    pub fields: Vec<Field>,
    /// The first few procedures that it comes to.
    pub calls: Vec<String>,
    /// What the first run answers.
    pub left: Vec<String>,
    /// What the second run answers.
    pub right: Vec<String>,
}

/// An input of a request.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Field {
    /// As the program calls it.
    pub name: String,
    /// The name of a constant, or else a number.
    pub value: String,
    /// Its value in the second run, if that is another.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub other: Option<String>,
}
